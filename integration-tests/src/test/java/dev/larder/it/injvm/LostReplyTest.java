package dev.larder.it.injvm;

import static dev.larder.protocol.sys.Posix.O_APPEND;
import static dev.larder.protocol.sys.Posix.O_WRONLY;
import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.sys.Posix;
import java.util.function.BooleanSupplier;
import org.junit.jupiter.api.Test;

/** A change whose reply is lost is sent again. It must succeed, and apply once. */
class LostReplyTest extends TwoMounts {
  /** Runs calls on {@link #a}, and loses the reply that follows their effect on the export. */
  private void losingTheReply(BooleanSupplier applied, Runnable calls) {
    assertThat(applied.getAsBoolean()).as("applied beforehand").isFalse();
    a.network.loseReplyOnce(applied);
    calls.run();
    assertThat(a.network.lostReplies()).as("lost replies").isOne();
  }

  @Test
  void anExclusiveCreateDoesNotFindItsOwnFileInTheWay() {
    // With another mount looking, the create cannot be deferred.
    assertThat(b.list("")).isEmpty();

    losingTheReply(
        () -> isExported("f"),
        () -> {
          try (OpenFile file = a.createExclusive("f")) {
            assertThat(a.network.lostReplies()).isOne();
            file.write("text");
          }
        });

    assertThat(b.read("f")).isEqualTo("text");
  }

  @Test
  void theCloseOfADeferredExclusiveCreateDoesNotEither() {
    a.mkdir("d");
    OpenFile file = a.createExclusive("d/f");
    file.write("text");

    losingTheReply(() -> isExported("d/f"), file::close);

    assertThat(b.read("d/f")).isEqualTo("text");
    assertThat(conflicts()).isZero();
  }

  @Test
  void mkdir() {
    losingTheReply(() -> isExported("d"), () -> a.mkdir("d"));

    assertThat(a.stat("d").isDirectory()).isTrue();
    assertThat(b.list("")).containsExactly("d");
  }

  @Test
  void rename() {
    a.write("f", "text");

    losingTheReply(() -> isExported("g"), () -> a.rename("f", "g", 0));

    assertThat(a.list("")).containsExactly("g");
    assertThat(b.read("g")).isEqualTo("text");
  }

  @Test
  void anExchangeIsNotUndoneByItsRepeat() {
    a.write("f", "one");
    a.write("g", "two");

    losingTheReply(
        () -> exported("f").equals("two"), () -> a.rename("f", "g", Posix.RENAME_EXCHANGE));

    assertThat(exported("f")).isEqualTo("two");
    assertThat(a.read("f")).isEqualTo("two");
    assertThat(a.read("g")).isEqualTo("one");
  }

  @Test
  void unlink() {
    a.write("f", "text");

    losingTheReply(() -> !isExported("f"), () -> a.unlink("f"));

    assertThat(a.list("")).isEmpty();
  }

  @Test
  void anAppendAddsItsBytesOnce() {
    a.write("log", "start,");
    OpenFile log = a.open("log", O_WRONLY | O_APPEND);
    log.write("a,");
    b.append("log", "b,");

    losingTheReply(() -> exported("log").endsWith("a,"), log::close);

    assertThat(exported("log")).isEqualTo("start,b,a,");
    assertThat(a.read("log")).isEqualTo("start,b,a,");
    assertThat(conflicts()).isZero();
  }
}
