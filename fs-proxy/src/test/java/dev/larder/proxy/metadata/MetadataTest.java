package dev.larder.proxy.metadata;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.Attr;
import dev.larder.protocol.Endpoint;
import dev.larder.protocol.Facts;
import dev.larder.protocol.Key;
import dev.larder.protocol.Mode;
import dev.larder.protocol.Name;
import dev.larder.protocol.Version;
import dev.larder.proxy.remote.Connector;
import dev.larder.proxy.remote.Dialer;
import dev.larder.proxy.remote.Epoch;
import dev.larder.proxy.remote.Remote;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import org.junit.jupiter.api.Test;

/** Of two facts about one thing the later holds, in whatever order they arrive. */
class MetadataTest {
  private static final long DIRECTORY = 1;
  private static final long FILE = 2;
  private static final Name NAME = Name.of("f");
  private static final Dialer DIALER = new Dialer(Key.generate());

  private final List<String> heard = new ArrayList<>();

  private final Metadata.Listener listener =
      new Metadata.Listener() {
        @Override
        public void attr(Attr attr, long sequence) {
          heard.add("size " + attr.size());
        }

        @Override
        public void entry(long directory, Name name, long id, boolean isNotice) {
          heard.add(name + " is " + id);
        }

        @Override
        public void forgotten(long id) {
          heard.add("forgotten " + id);
        }
      };

  // The connector is never started, so nothing is dialed.
  private final Connector connector =
      new Connector(
          List.of(new Endpoint("127.0.0.1", 0)), DIALER, Duration.ofSeconds(1), 1, 0, id -> {});
  private final Metadata metadata = new Metadata(new Remote(connector), false);

  private static Attr ofSize(long size) {
    return new Attr(FILE, Mode.FILE, 1, 0, 0, 0, size, 0, 0, 0, 0, new Version(size, size), true);
  }

  private void learnSize(long size, long sequence) {
    Facts facts = new Facts(sequence, List.of(ofSize(size)), List.of());
    metadata.learn(facts, sequence, List.of(), false, listener);
  }

  private void learnName(long id, long sequence) {
    Facts facts =
        new Facts(sequence, List.of(), List.of(new Facts.Entry(DIRECTORY, NAME, id, true)));
    metadata.learn(facts, sequence, List.of(), false, listener);
  }

  private void endLease(long sequence) {
    metadata.learn(Facts.NONE, sequence, List.of(FILE), true, listener);
  }

  private Attr known() {
    return metadata.peek(FILE).attr();
  }

  @Test
  void attributesThatArriveLateAreIgnored() {
    learnSize(100, 1);
    learnSize(300, 3);
    learnSize(200, 2);

    assertThat(known().size()).isEqualTo(300);
    assertThat(heard).containsExactly("size 100", "size 300");
  }

  @Test
  void aNameThatArrivesLateIsIgnored() {
    learnName(0, 3);
    learnName(FILE, 2);

    assertThat(metadata.peekEntry(DIRECTORY, NAME)).isZero();
    assertThat(heard).containsExactly("f is 0");
  }

  @Test
  void aNewLinksFactsWinThoughItsServerCountsFromTheStart() {
    learnSize(100, Epoch.sequence(1, 1000));
    learnSize(200, Epoch.sequence(2, 1));
    learnSize(300, Epoch.sequence(1, 1001));

    assertThat(known().size()).isEqualTo(200);
  }

  @Test
  void aReplyGivesWayToANoticeThatOvertookIt() {
    learnSize(300, 3);

    assertThat(metadata.newest(ofSize(200), 2).attr().size()).isEqualTo(300);
    assertThat(metadata.newest(ofSize(400), 4).attr().size()).isEqualTo(400);
  }

  @Test
  void onlyALaterFactBringsAnEndedLeaseBack() {
    learnSize(100, 1);
    endLease(3);
    learnSize(100, 2);
    assertThat(known().leased()).isFalse();

    learnSize(100, 4);
    assertThat(known().leased()).isTrue();
  }

  @Test
  void theEndOfALeaseCanOvertakeTheReplyThatGrantedIt() {
    endLease(3);
    learnSize(100, 2);

    assertThat(known().size()).isEqualTo(100);
    assertThat(known().leased()).isFalse();
  }

  @Test
  void theLateEndOfAnEarlierLeaseLeavesTheNewOne() {
    learnSize(100, 4);
    endLease(3);

    assertThat(known().leased()).isTrue();
  }
}
