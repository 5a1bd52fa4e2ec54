package dev.larder.protocol.wire;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNull;

import dev.larder.protocol.FsException;
import dev.larder.protocol.Limits;
import dev.larder.protocol.Name;
import dev.larder.protocol.Ranges;
import java.lang.reflect.Constructor;
import java.lang.reflect.Field;
import java.lang.reflect.ParameterizedType;
import java.lang.reflect.RecordComponent;
import java.nio.BufferUnderflowException;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;

/**
 * Encodes a record as its components, in order, for the wire and for Larder's files. The declared
 * types alone decide what is built: the bytes never name a class. So a record's components and an
 * enum's order are a format, and {@code docs/protocol.md} gives the rules.
 */
public final class Codec {
  private interface Writer {
    void write(Encoder out, Object value) throws ReflectiveOperationException;
  }

  private interface Reader {
    Object read(ByteBuffer in) throws Malformed, ReflectiveOperationException;
  }

  private record Form(Writer writer, Reader reader) {}

  private static final ClassValue<Form> FORMS =
      new ClassValue<>() {
        @Override
        protected Form computeValue(Class<?> type) {
          return type.isRecord() ? recordForm(type) : leafForm(type);
        }
      };

  private Codec() {}

  /** The record's bytes, after {@code header} bytes that the caller fills in. */
  public static ByteBuffer encode(Object value, int header) {
    Encoder out = new Encoder(header);
    try {
      FORMS.get(value.getClass()).writer.write(out, value);
    } catch (ReflectiveOperationException e) {
      throw new IllegalStateException(e);
    }
    return out.finish();
  }

  /** Reads a record that fills the rest of the buffer. */
  public static <T> T decode(Class<T> type, ByteBuffer in) throws Malformed {
    try {
      T value = type.cast(FORMS.get(type).reader.read(in));
      if (in.hasRemaining()) {
        throw new Malformed("bytes after the end of " + type.getSimpleName());
      }
      return value;
    } catch (BufferUnderflowException e) {
      throw new Malformed(type.getSimpleName() + " is cut short");
    } catch (FsException e) {
      throw new Malformed(e.getMessage());
    } catch (ReflectiveOperationException e) {
      throw new IllegalStateException(e);
    }
  }

  private static Form formOf(java.lang.reflect.Type type) {
    if (!(type instanceof ParameterizedType generic)) {
      return FORMS.get((Class<?>) type);
    }
    Form element = formOf(generic.getActualTypeArguments()[0]);
    return generic.getRawType() == Optional.class ? optionalForm(element) : listForm(element);
  }

  private static Form recordForm(Class<?> type) {
    RecordComponent[] components = type.getRecordComponents();
    Class<?>[] types = new Class<?>[components.length];
    // Fields, because the JVM would generate a class for each accessor.
    Field[] fields = new Field[components.length];
    Form[] forms = new Form[components.length];
    Constructor<?> constructor;
    try {
      for (int i = 0; i < components.length; i++) {
        types[i] = components[i].getType();
        forms[i] = formOf(components[i].getGenericType());
        fields[i] = type.getDeclaredField(components[i].getName());
        fields[i].setAccessible(true);
      }
      constructor = type.getDeclaredConstructor(types);
    } catch (NoSuchFieldException | NoSuchMethodException e) {
      throw new IllegalStateException(e);
    }
    constructor.setAccessible(true);
    return new Form(
        (out, value) -> {
          for (int i = 0; i < forms.length; i++) {
            forms[i].writer.write(out, fields[i].get(value));
          }
        },
        in -> {
          Object[] values = new Object[forms.length];
          for (int i = 0; i < forms.length; i++) {
            values[i] = forms[i].reader.read(in);
          }
          return constructor.newInstance(values);
        });
  }

  private static Form optionalForm(Form element) {
    return new Form(
        (out, value) -> {
          Optional<?> optional = (Optional<?>) value;
          out.room(1).put((byte) (optional.isPresent() ? 1 : 0));
          if (optional.isPresent()) {
            element.writer.write(out, optional.get());
          }
        },
        in -> choice(in, 2) == 1 ? Optional.of(element.reader.read(in)) : Optional.empty());
  }

  private static Form listForm(Form element) {
    return new Form(
        (out, value) -> {
          List<?> list = (List<?>) value;
          out.room(4).putInt(list.size());
          for (Object item : list) {
            element.writer.write(out, item);
          }
        },
        in -> {
          List<Object> list = new ArrayList<>();
          for (int left = count(in); left > 0; left--) {
            list.add(element.reader.read(in));
          }
          return list;
        });
  }

  private static Form leafForm(Class<?> type) {
    if (type == long.class || type == Long.class) {
      return new Form((out, value) -> out.room(8).putLong((Long) value), ByteBuffer::getLong);
    } else if (type == int.class) {
      return new Form((out, value) -> out.room(4).putInt((Integer) value), ByteBuffer::getInt);
    } else if (type == boolean.class) {
      return new Form(
          (out, value) -> out.room(1).put((byte) ((Boolean) value ? 1 : 0)),
          in -> choice(in, 2) == 1);
    } else if (type == byte[].class) {
      return new Form((out, value) -> out.bytes((byte[]) value), Codec::bytes);
    } else if (type == String.class) {
      return new Form(
          (out, value) -> out.bytes(((String) value).getBytes(UTF_8)),
          in -> new String(bytes(in), UTF_8));
    } else if (type == Name.class) {
      return new Form((out, value) -> out.bytes(((Name) value).bytes()), in -> Name.of(bytes(in)));
    } else if (type == Ranges.class) {
      return new Form((out, value) -> writeRanges(out, (Ranges) value), Codec::readRanges);
    }
    List<?> constants = List.of(requireNonNull(type.getEnumConstants(), type.getName()));
    return new Form(
        (out, value) -> out.room(1).put((byte) constants.indexOf(value)),
        in -> constants.get(choice(in, constants.size())));
  }

  private static void writeRanges(Encoder out, Ranges ranges) {
    out.room(4).putInt(ranges.rangeCount());
    ranges.list().forEach(range -> out.room(16).putLong(range.start()).putLong(range.end()));
  }

  private static Ranges readRanges(ByteBuffer in) throws Malformed {
    Ranges ranges = new Ranges();
    long previousEnd = -1;
    for (int left = count(in); left > 0; left--) {
      long start = in.getLong();
      long end = in.getLong();
      if (start <= previousEnd || end <= start || end > Limits.FILE_BYTES) {
        throw new Malformed("ranges out of order or out of bounds");
      }
      ranges.add(start, end);
      previousEnd = end;
    }
    return ranges;
  }

  private static byte[] bytes(ByteBuffer in) throws Malformed {
    byte[] bytes = new byte[count(in)];
    in.get(bytes);
    return bytes;
  }

  // Every element takes at least a byte, so no count can ask for more than was sent.
  private static int count(ByteBuffer in) throws Malformed {
    int count = in.getInt();
    if (count < 0 || count > in.remaining()) {
      throw new Malformed("a length of " + count + " does not fit");
    }
    return count;
  }

  private static int choice(ByteBuffer in, int choices) throws Malformed {
    int choice = in.get();
    if (choice < 0 || choice >= choices) {
      throw new Malformed("unknown choice " + choice);
    }
    return choice;
  }
}
