package dev.larder.proxy.files.kernel;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.protocol.Name;
import java.util.List;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;

class PositionsTest {
  @Test
  void aReaderGoesOnBehindANameThatHasGone() {
    Positions first = Positions.NONE.number(children("a", "b", "c", "d")).positions();

    Positions.Numbered next = first.number(children("new", "d", "c", "a"));

    assertThat(next.children()).isEqualTo(children("a", "c", "d", "new"));
    assertThat(next.positions().indexAfter(first.at(1))).isOne();
    assertThat(next.positions().indexAfter(first.at(3))).isEqualTo(3);
    assertThat(next.positions().indexAfter(Positions.DOTS)).isZero();
  }

  @Test
  void noPositionIsGivenTwice() {
    Positions first = Positions.NONE.number(children("a", "b")).positions();

    Positions next = first.number(children("a")).positions().number(children("a", "c")).positions();

    assertThat(next.at(1)).isGreaterThan(first.at(1));
  }

  private static List<ListedNames.Child> children(String... names) {
    return Stream.of(names).map(name -> new ListedNames.Child(Name.of(name), 1, 0)).toList();
  }
}
