package dev.larder.server.session;

import dev.larder.protocol.wire.Frame;
import dev.larder.protocol.wire.Message;
import dev.larder.protocol.wire.Notice;
import dev.larder.protocol.wire.Reply;
import dev.larder.protocol.wire.Request;
import dev.larder.server.support.Grant;
import dev.larder.server.support.MountRoot;
import java.util.List;
import java.util.concurrent.CopyOnWriteArrayList;

/** One session's control lane, which records what the server sends on it. */
public final class FakeMount implements Peer {
  private static final Reply.Pulse PULSE = new Reply.Pulse(0, new Reply.Space(0, 0, 0, 0, 0, 0));

  private final List<Frame> sent = new CopyOnWriteArrayList<>();
  private final Session session;
  private volatile boolean closed;

  public FakeMount(Sessions sessions, long id) {
    this(sessions, id, 1, 0);
  }

  FakeMount(Sessions sessions, long id, long link, long predecessor) {
    Request.Hello hello =
        new Request.Hello(1, new byte[0], id, link, Request.Lane.CONTROL, predecessor);
    session =
        sessions.admit(
            hello,
            Grant.OWNER,
            MountRoot.WHOLE,
            this,
            1,
            (admitted, standing) -> new Reply.Welcome(0, 0, 0, 0, 0, false, standing));
  }

  public Session session() {
    return session;
  }

  Reply.Standing standing() {
    return ((Reply.Welcome) sent.get(0).message()).standing();
  }

  /** Sends a heartbeat, and returns whether it was answered. */
  boolean renew() {
    int before = sent.size();
    session.renew(this, 2, PULSE);
    return sent.size() > before;
  }

  public List<Frame> notices() {
    return sent.stream().filter(frame -> frame.message() instanceof Notice).toList();
  }

  public void acknowledgeAll() {
    notices().forEach(notice -> session.acknowledge(notice.id()));
  }

  @Override
  public void post(long id, Message message) {
    sent.add(new Frame(id, message, 0));
  }

  @Override
  public boolean isStuck() {
    return false;
  }

  @Override
  public boolean isClosed() {
    return closed;
  }

  @Override
  public void awaitReader() {}

  @Override
  public void close() {
    closed = true;
  }
}
