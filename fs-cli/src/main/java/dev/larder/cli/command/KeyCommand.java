package dev.larder.cli.command;

import static java.util.stream.Collectors.joining;

import dev.larder.cli.control.Mounts;
import dev.larder.cli.input.Locations;
import dev.larder.cli.input.NativeText;
import dev.larder.cli.input.ServerNote;
import dev.larder.cli.input.UserPaths;
import dev.larder.cli.output.ExitCode;
import dev.larder.cli.output.Failure;
import dev.larder.cli.output.Table;
import dev.larder.cli.output.Terminal;
import dev.larder.cli.ssh.Source;
import dev.larder.protocol.Key;
import dev.larder.protocol.RemotePath;
import dev.larder.server.KeyRing;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Instant;
import java.time.temporal.ChronoUnit;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;

@Command(
    name = "key",
    description = {
      "Add, list and revoke a server's keys.",
      "Run it on the server, as the server's user. A running server follows at once."
    },
    synopsisSubcommandLabel = "COMMAND",
    subcommands = {KeyCommand.Add.class, KeyCommand.ListKeys.class, KeyCommand.Revoke.class})
final class KeyCommand {
  @Option(
      names = {"-h", "--help"},
      usageHelp = true,
      description = "Show this help.")
  boolean help;

  /** Finds the server's state directory and key, by flags or from how this user has served. */
  abstract static class OnServer extends Subcommand {
    @Option(
        names = "--export",
        paramLabel = "DIR",
        description = "The served directory, if you serve more than one.")
    @Nullable Path export;

    @Option(
        names = "--state-dir",
        paramLabel = "DIR",
        description = "The server's state directory, instead of --export.")
    @Nullable Path stateDirectory;

    @Option(
        names = "--key-file",
        paramLabel = "FILE",
        description = "The owner's key (default: the one the server used).")
    @Nullable Path keyFile;

    Path state() throws IOException {
      Path state;
      if (stateDirectory != null) {
        state = stateDirectory;
      } else if (export != null) {
        state =
            ServerNote.of(export)
                .map(ServerNote::stateDirectory)
                .orElse(Locations.stateDirectory(export));
      } else {
        state = onlyServer().stateDirectory();
      }
      if (!Files.isDirectory(state)) {
        throw new Failure(
            ExitCode.USAGE,
            "there is no server state in "
                + state
                + "; run 'larder serve' first, or give the server's --state-dir");
      }
      // Even root must not: the server could not read the list of keys that root wrote.
      if (!Files.getAttribute(state, "unix:uid").equals(Mounts.uid())) {
        String owner = Files.getOwner(state).getName();
        throw new Failure(
            ExitCode.USAGE,
            state + " belongs to " + owner + "; run this as that user, who runs the server");
      }
      return state;
    }

    Key ownerKey(Path state) {
      if (keyFile != null) {
        return Key.load(keyFile);
      }
      return Key.load(
          ServerNote.all().stream()
              .filter(note -> note.stateDirectory().equals(state))
              .map(ServerNote::keyFile)
              .findFirst()
              .orElseGet(Locations::keyFile));
    }

    private static ServerNote onlyServer() {
      List<ServerNote> known = ServerNote.all();
      List<ServerNote> running = known.stream().filter(ServerNote::isRunning).toList();
      List<ServerNote> candidates = running.isEmpty() ? known : running;
      if (candidates.size() == 1) {
        return candidates.get(0);
      }
      throw new Failure(
          ExitCode.USAGE,
          candidates.isEmpty()
              ? "you have served nothing yet; run 'larder serve' first, or give the server's --state-dir"
              : "say which export you mean: "
                  + candidates.stream()
                      .map(note -> "--export " + Terminal.quoted(note.export()))
                      .collect(joining(" or ")));
    }
  }

  @Command(
      name = "add",
      description = {
        "Make a key for another user or machine, and print it.",
        "It is shown only this once."
      })
  @SuppressWarnings("NullAway.Init")
  static final class Add extends OnServer {
    @Parameters(paramLabel = "NAME", description = "What to call the key.")
    String name;

    @Option(
        names = "--read-only",
        description = "The server refuses all changes made with this key.")
    boolean readOnly;

    @Option(
        names = "--path",
        paramLabel = "SUBDIR",
        description = "Confine the key to this directory, named from the export's top.")
    @Nullable String path;

    @Override
    int run() throws IOException {
      Path state = state();
      Key owner = ownerKey(state);
      if (!owner.isOwner()) {
        throw new Failure(
            ExitCode.KEY, "an added key can only mount; give --key-file the server's own key");
      }
      KeyRing ring = new KeyRing(state);
      Terminal.say(
          ring.add(owner, name, readOnly, path == null ? RemotePath.ROOT : limit(path, state))
              .text());
      if (Terminal.OUT.checkError()) {
        ring.revoke(name);
        throw new Failure(
            ExitCode.FAILED, "cannot write the key to standard output, so it is not added");
      }
      return 0;
    }

    /**
     * A typing mistake must not make a key that opens nothing, nor an empty variable a whole one.
     */
    private static RemotePath limit(String typed, Path state) {
      RemotePath limit = Source.pathOf(typed, typed);
      if (limit.isRoot()) {
        throw new Failure(
            ExitCode.USAGE,
            "--path '"
                + typed
                + "' is the whole export; name a directory in it, or leave --path out");
      }
      for (ServerNote note : ServerNote.all()) {
        Path inside = NativeText.below(note.export(), NativeText.decode(limit.bytes()));
        if (note.stateDirectory().equals(state)
            && Files.isDirectory(note.export())
            && !(Files.isDirectory(inside) && UserPaths.resolved(inside).equals(inside))) {
          throw new Failure(
              ExitCode.USAGE,
              inside
                  + " is not a directory, or is behind a symbolic link; name one from the export's top, as --path sub/dir");
        }
      }
      return limit;
    }
  }

  @Command(name = "list", description = "List the added keys, and when each was last used.")
  static final class ListKeys extends OnServer {
    @Override
    int run() throws IOException {
      KeyRing ring = new KeyRing(state());
      List<KeyRing.Entry> keys = ring.list();
      if (keys.isEmpty()) {
        Terminal.say("No keys are added. Only the owner's key can mount.");
        return 0;
      }
      // Scripts find the columns that they know in their places.
      boolean confined = keys.stream().anyMatch(key -> !key.path().isRoot());
      Table table =
          confined
              ? new Table("NAME", "ACCESS", "CREATED", "PATH", "USED")
              : new Table("NAME", "ACCESS", "CREATED", "USED");
      for (KeyRing.Entry key : keys) {
        List<String> row = new ArrayList<>();
        row.add(key.name());
        row.add(key.readOnly() ? "read-only" : "read-write");
        row.add(toSeconds(key.created()));
        if (confined) {
          row.add("/" + NativeText.decode(key.path().bytes()));
        }
        row.add(ring.lastUse(key.name()).map(ListKeys::toSeconds).orElse("-"));
        table.add(row.toArray(String[]::new));
      }
      table.print();
      return 0;
    }

    private static String toSeconds(Instant time) {
      return time.truncatedTo(ChronoUnit.SECONDS).toString();
    }
  }

  @Command(name = "revoke", description = "Revoke a key, and cut off its mounts.")
  @SuppressWarnings("NullAway.Init")
  static final class Revoke extends OnServer {
    @Parameters(paramLabel = "NAME", description = "The key's name.")
    String name;

    @Override
    int run() throws IOException {
      new KeyRing(state()).revoke(name);
      Terminal.say("Revoked " + name);
      return 0;
    }
  }
}
