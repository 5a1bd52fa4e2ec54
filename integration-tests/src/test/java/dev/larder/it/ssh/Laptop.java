package dev.larder.it.ssh;

import dev.larder.it.harness.Installation;
import dev.larder.it.harness.Job;
import dev.larder.it.harness.Result;
import dev.larder.it.harness.Rig;
import dev.larder.it.harness.Shell;
import java.time.Duration;
import java.util.Map;

/**
 * A machine with Larder installed and ordinary users who can mount. It is a pair of mount and
 * process namespaces, so its mounts end with it.
 */
final class Laptop {
  private static final Duration PATIENCE = Duration.ofSeconds(120);

  private final Rig rig;
  private final Job holder;

  Laptop(Rig rig) {
    this.rig = rig;
    holder =
        Installation.atHand(rig)
            .start(
                """
                mkdir -p laptop/{layers,one/.ssh,two/.ssh}; cd laptop
                exec unshare --pid --fork --kill-child --mount-proc --propagation private bash -ec '
                  mount --bind "$TREE" "$PLACE"
                  mount -t tmpfs none layers
                  mknod -m 666 layers/fuse c 10 229
                  mount --bind layers/fuse /dev/fuse
                  for top in /etc /usr/sbin; do
                    mkdir -p "layers$top"/{upper,work}
                    mount -t overlay none $top -o "lowerdir=$top,upperdir=layers$top/upper,workdir=layers$top/work"
                  done
                  ln -sf "$PLACE/sbin/mount.larder" /usr/sbin/mount.larder
                  uid=$((61000 + RANDOM % 1000 * 2))
                  for user in one two; do
                    echo "$user:x:$((++uid)):$uid::$PWD/$user:/bin/sh" >> /etc/passwd
                    chown -R $uid:$uid $user
                  done
                  echo ready
                  read -r never'
                """);
    holder.awaitLine("ready", PATIENCE);
  }

  /** Has the user's plain {@code ssh ALIAS} lead to this host, by way of this port. */
  void configure(String user, String alias, SshHost host, int port, boolean withKey) {
    rig.shell()
        .with("SSH", rig.dir("laptop/" + user + "/.ssh"))
        .with("ALIAS", alias)
        .with("PORT", port)
        .with("CONFIG", host.clientConfig())
        .with("KEY", withKey ? host.identity() : "/dev/null")
        .ok(
            """
            install -m 600 "$KEY" "$SSH/$ALIAS"
            { printf '%s\\n' "Host $ALIAS" "Port $PORT" "IdentityFile $SSH/$ALIAS"; cat "$CONFIG"; } >> "$SSH/config"
            chown -R --reference="$SSH" "$SSH"
            """);
  }

  /** Lets the users mount with {@code allow_other}. */
  void allowOthers() {
    rig.shell()
        .with("HOLDER", holder.pid())
        .ok("nsenter --mount=/proc/$HOLDER/ns/mnt sh -c 'echo user_allow_other >> /etc/fuse.conf'");
  }

  String ok(String user, String script) {
    return run(user, script).ok();
  }

  Result run(String user, String script) {
    return start(user, script, Map.of()).await(PATIENCE);
  }

  /** Runs a bash script in the user's home directory. */
  Job start(String user, String script, Map<String, Object> variables) {
    Shell shell = rig.shell();
    for (Map.Entry<String, Object> each : variables.entrySet()) {
      shell = shell.with(each.getKey(), each.getValue());
    }
    return shell
        .with("HOLDER", holder.pid())
        .with("USER", user)
        .with("HOME", rig.dir("laptop/" + user))
        .with("PATH", Installation.PLACE + "/bin:/usr/bin:/bin")
        .with("SCRIPT", "cd\n" + script)
        .start(
            """
            unset "${!XDG_@}" "${!SSH_@}"
            exec nsenter --mount="/proc/$HOLDER/ns/mnt" --pid="/proc/$HOLDER/ns/pid_for_children" sh -c '
              exec setpriv --reuid "$USER" --regid "$(id -g "$USER")" --clear-groups bash -euo pipefail -c "$SCRIPT"'
            """);
  }
}
