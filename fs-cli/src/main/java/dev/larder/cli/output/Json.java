package dev.larder.cli.output;

import com.google.gson.FieldNamingPolicy;
import com.google.gson.Gson;
import com.google.gson.GsonBuilder;

/** Records as JSON on one line, with their components' names in snake case. */
public final class Json {
  private static final Gson SPARSE =
      new GsonBuilder()
          .setFieldNamingPolicy(FieldNamingPolicy.LOWER_CASE_WITH_UNDERSCORES)
          .disableHtmlEscaping()
          .create();
  private static final Gson GSON = SPARSE.newBuilder().serializeNulls().create();

  private Json() {}

  public static String write(Object value) {
    return GSON.toJson(value);
  }

  /** Leaves out the fields that are null. */
  public static String writeWithoutNulls(Object value) {
    return SPARSE.toJson(value);
  }

  public static <T> T read(String json, Class<T> type) {
    return GSON.fromJson(json, type);
  }
}
