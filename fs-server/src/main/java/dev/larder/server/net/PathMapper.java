package dev.larder.server.net;

import dev.larder.protocol.RemotePath;
import dev.larder.protocol.journal.Place;
import dev.larder.protocol.wire.Message;
import dev.larder.protocol.wire.Reply;
import java.lang.reflect.Constructor;
import java.lang.reflect.Field;
import java.lang.reflect.ParameterizedType;
import java.lang.reflect.RecordComponent;
import java.lang.reflect.Type;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.function.UnaryOperator;
import java.util.stream.Stream;

/**
 * Turns the paths of a mount of a subdirectory into the export's, and back. It finds them by the
 * messages' declared types, so that no kind of message can be left out.
 */
final class PathMapper {
  private record Shape(Constructor<?> constructor, List<Field> fields) {}

  /** Empty for a type without a path in it. */
  private static final ClassValue<Optional<Shape>> SHAPES =
      new ClassValue<>() {
        @Override
        protected Optional<Shape> computeValue(Class<?> type) {
          return hasPath(type) ? Optional.of(shapeOf(type)) : Optional.empty();
        }
      };

  private PathMapper() {}

  static Message intoExport(Message request, RemotePath root) {
    return (Message) map(request, path -> path.afterMove(RemotePath.ROOT, root));
  }

  /** A file that has been moved out of the mount's directory is left with its name alone. */
  static Reply intoMount(Reply reply, RemotePath root) {
    return (Reply)
        map(
            reply,
            path ->
                path.startsWith(root) || path.isRoot()
                    ? path.afterMove(root, RemotePath.ROOT)
                    : RemotePath.ROOT.child(path.last()));
  }

  private static Object map(Object value, UnaryOperator<RemotePath> change) {
    if (value instanceof RemotePath path) {
      return change.apply(path);
    } else if (value instanceof Place place && place.path().isRoot()) {
      // It names nothing, and must not come to name the mount's directory in its parent.
      return place;
    } else if (value instanceof List<?> list) {
      return list.stream().map(each -> map(each, change)).toList();
    } else if (value instanceof Optional<?> optional) {
      return optional.map(each -> map(each, change));
    }
    return SHAPES.get(value.getClass()).map(shape -> copy(value, shape, change)).orElse(value);
  }

  private static Object copy(Object record, Shape shape, UnaryOperator<RemotePath> change) {
    try {
      List<Object> values = new ArrayList<>();
      for (Field field : shape.fields) {
        values.add(map(field.get(record), change));
      }
      return shape.constructor.newInstance(values.toArray());
    } catch (ReflectiveOperationException e) {
      throw new IllegalStateException(e);
    }
  }

  private static boolean hasPath(Type type) {
    if (type instanceof ParameterizedType generic) {
      return hasPath(generic.getActualTypeArguments()[0]);
    }
    Class<?> plain = (Class<?>) type;
    return plain == RemotePath.class
        || (plain.isRecord()
            && Stream.of(plain.getRecordComponents())
                .anyMatch(component -> hasPath(component.getGenericType())));
  }

  private static Shape shapeOf(Class<?> type) {
    try {
      List<Field> fields = new ArrayList<>();
      for (RecordComponent component : type.getRecordComponents()) {
        fields.add(type.getDeclaredField(component.getName()));
      }
      fields.forEach(field -> field.setAccessible(true));
      return new Shape(
          type.getConstructor(fields.stream().map(Field::getType).toArray(Class<?>[]::new)),
          fields);
    } catch (NoSuchFieldException | NoSuchMethodException e) {
      throw new IllegalStateException(e);
    }
  }
}
