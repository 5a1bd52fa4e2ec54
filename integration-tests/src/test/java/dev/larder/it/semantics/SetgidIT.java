package dev.larder.it.semantics;

import static org.assertj.core.api.Assertions.assertThat;

import dev.larder.it.harness.Rig;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** Whether a change of a file keeps its setgid bit depends on the caller's groups. */
class SetgidIT {
  @RegisterExtension final Rig rig = new Rig();

  @Test
  void setgidWithoutGroupExecuteStaysOnlyForTheGroupsMembers() {
    rig.mount("m", rig.serve("server"), "-o", "allow_other,suid");
    String modes =
        rig.shell()
            .ok(
                """
                cd m
                for groups in --clear-groups --groups=60941; do
                  for change in 'echo x >> f' ': > f' 'truncate -s 1 f' 'fallocate -l 1M f' 'chgrp 60940 f'; do
                    rm -f f; echo data > f; chown 60940:60941 f; chmod 2767 f
                    setpriv --reuid 60940 --regid 60940 $groups sh -c "$change"
                    printf '%s ' "$(stat -c %a f)"
                  done
                done
                """);
    assertThat(modes.strip()).isEqualTo("767 767 767 767 767 2767 2767 2767 2767 2767");
  }
}
