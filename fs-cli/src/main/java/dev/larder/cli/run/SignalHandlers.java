package dev.larder.cli.run;

import dev.larder.protocol.Held;
import java.lang.reflect.Method;
import java.lang.reflect.Proxy;
import java.util.ArrayList;
import java.util.List;
import java.util.function.IntConsumer;

/**
 * Catches signals until it is closed. The JDK's only way is {@code sun.misc.Signal}, which is
 * reached by reflection because the compiler's warning about it cannot be turned off.
 */
final class SignalHandlers implements Held {
  private record Replaced(Object signal, Object handler) {}

  private final List<Replaced> replaced = new ArrayList<>();

  /** {@code action} gets the signal's number, in a thread of its own. */
  void on(String name, IntConsumer action) {
    try {
      Class<?> type = Class.forName("sun.misc.Signal");
      Object signal = type.getConstructor(String.class).newInstance(name);
      int number = (Integer) type.getMethod("getNumber").invoke(signal);
      Object handler =
          Proxy.newProxyInstance(
              getClass().getClassLoader(),
              new Class<?>[] {handle().getReturnType()},
              (proxy, method, arguments) -> {
                action.accept(number);
                return null;
              });
      replaced.add(new Replaced(signal, handle().invoke(null, signal, handler)));
    } catch (ReflectiveOperationException e) {
      throw new IllegalStateException("cannot catch SIG" + name, e);
    }
  }

  @Override
  public void close() {
    try {
      for (Replaced each : replaced) {
        handle().invoke(null, each.signal, each.handler);
      }
    } catch (ReflectiveOperationException e) {
      throw new IllegalStateException("cannot restore a signal's handler", e);
    }
  }

  private static Method handle() throws ReflectiveOperationException {
    Class<?> type = Class.forName("sun.misc.Signal");
    return type.getMethod("handle", type, Class.forName("sun.misc.SignalHandler"));
  }
}
