package dev.larder.it.semantics;

import dev.larder.it.harness.Sample;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** Unmodified programs. */
interface ProgramTests extends MountedTests {

  @Test
  @Tag("long")
  default void aRealTreeIsCopiedListedMovedAndRemoved() {
    bash(
        """
        tree=/usr/include/linux
        cp -r "$tree" "$A/tree"
        diff -r "$tree" "$B/tree"
        diff -r "$tree" "$E/tree"
        diff <(cd "$E" && ls -lR --full-time | grep -v ^total) <(cd "$B" && ls -lR --full-time | grep -v ^total)
        mv "$B/tree" "$B/moved"
        cat "$A"/moved/*.h | cmp - <(cat "$tree"/*.h)
        rm -r "$A/moved"
        sync "$A" "$B"; test -z "$(find "$A" "$B" "$E" -mindepth 1)"
        """);
  }

  @Test
  default void dd() {
    bash(
        """
        head -c 5M /dev/urandom > "$L/source"
        for root in "$L" "$A"; do
          dd if="$L/source" of="$root/f" bs=1M conv=fsync
          dd if="$L/source" of="$root/f" bs=777 count=300 seek=1000 conv=notrunc
          dd if="$L/source" of="$root/f" bs=4K count=10 seek=1000 oflag=direct
        done
        cmp "$L/f" "$B/f"
        """);
  }

  @Test
  default void copyingToolsKeepTimesAndASecondRsyncChangesNothing() {
    python(
        """
        source = L / "source"
        run("cp", "-a", "/usr/include/linux/netfilter_bridge", source)
        (source / "sub").mkdir()
        (source / "sub/big").write_bytes(noise(MIB))
        os.link(source / "sub/big", source / "twin")
        os.symlink("sub/big", source / "link")
        os.setxattr(source / "twin", "user.note", b"kept")
        os.chmod(source / "twin", 0o444)
        for number, path in enumerate(source.rglob("*")):
            os.utime(path, ns=(0, 10**18 + number), follow_symlinks=False)
        run("cp", "-a", source, A / "cp")
        run("tar", "-C", source, "--format=posix", "--xattrs", "-cf", A / "archive", ".")
        (A / "tar").mkdir()
        run("tar", "-C", A / "tar", "--xattrs", "-xf", B / "archive")
        run("rsync", "-aHX", f"{source}/", A / "rsync")
        for root in (A, B, E):
            for tool in ("cp", "tar", "rsync"):
                same_tree(root / tool, source, times=True)
            same(run("rsync", "-aHX", "--itemize-changes", f"{source}/", root / "rsync"), "")
        """);
  }

  @Test
  default void git() {
    bash(
        """
        export GIT_CONFIG_GLOBAL=/dev/null GIT_{AUTHOR,COMMITTER}_NAME=Test GIT_{AUTHOR,COMMITTER}_EMAIL=test@example.org
        cp -r /usr/include/linux/netfilter "$L/origin"
        cd "$L/origin"
        git init -q
        git add .
        git commit -qm first
        git clone -q "file://$L/origin" "$A/clone"
        cd "$A/clone"
        echo change >> x_tables.h
        git mv ipset moved
        git commit -qam second
        git gc -q --prune=now
        test -z "$(git status --porcelain)"
        cd "$B/clone"
        git fsck --full --strict
        test -z "$(git status --porcelain)"
        git checkout -q HEAD~
        diff -r -x .git "$L/origin" "$A/clone"
        """);
  }

  @Test
  default void sqliteInRollbackAndWalMode() {
    bash(
        "rounds=%d\n".formatted(Sample.of(8, 20))
            + """
        for mode in delete wal; do
          test "$(sqlite3 "$A/$mode.db" "pragma journal_mode = $mode; create table log(line)")" = "$mode"
          write() {
            for _ in $(seq $rounds); do echo 'insert into log values (randomblob(5000));'; done |
              sqlite3 -bail -cmd '.timeout 60000' "$A/$mode.db"
          }
          write & first=$!
          write & second=$!
          wait "$first"
          wait "$second"
          sqlite3 "$A/$mode.db" 'begin; delete from log; rollback; vacuum'
          test "$(sqlite3 "$B/$mode.db" 'pragma integrity_check; select count(*) from log' | xargs)" = "ok $((2 * rounds))"
        done
        sync "$A" "$B"; test "$(ls -A "$E" | xargs)" = 'delete.db wal.db'
        """);
  }

  @Test
  default void parallelMakeBuildsAProgramThatRuns() {
    bash(
        """
        cd "$A"
        for n in 1 2 3 4; do echo "int f$n(void) { return $n; }" > "f$n.c"; done
        echo 'int f1(void), f2(void), f3(void), f4(void); int main(void) { return f1() + f2() + f3() + f4(); }' > main.c
        echo 'main: main.o f1.o f2.o f3.o f4.o' > Makefile
        result() { "$1" && echo 0 || echo $?; }
        make -j4
        test "$(result ./main) $(result "$B/main")" = '10 10'
        make -q -C "$B"
        echo 'int f4(void) { return 40; }' > "$B/f4.c"
        make -j4
        test "$(result ./main) $(result "$B/main")" = '46 46'
        """);
  }

  @Test
  default void vim() {
    bash(
        """
        cd "$A"
        echo 0 > notes
        for copy in yes no auto; do
          vim -es -u NONE -i NONE --cmd "set nocompatible writebackup backupskip= backupcopy=$copy directory=. updatecount=1" \\
            -c "normal! o$copy" -c wq notes
        done
        test "$(xargs < "$B/notes")" = '0 yes no auto'
        sync "$A" "$B"; test "$(ls -A "$B") $(ls -A "$E")" = 'notes notes'
        """);
  }

  @Test
  default void fioVerifiesThroughWriteAndMmap() {
    bash(
        """
        for engine in psync mmap; do
          job=(--name="$engine" --ioengine="$engine" --rw=randwrite --bsrange=4k-64k --size=8m --numjobs=2
            --verify=crc32c --verify_fatal=1 --verify_state_save=0 --end_fsync=1)
          fio "${job[@]}" --directory="$A"
          fio "${job[@]}" --directory="$B" --verify_only
        done
        sync "$A" "$B"; diff -r "$B" "$E"
        """);
  }
}
