package dev.larder.it.harness;

import com.google.gson.JsonElement;
import com.google.gson.JsonObject;

/** One mount's status. Fields are named by dotted paths, such as {@code cache.used_bytes}. */
public record Status(JsonObject json) {

  public long number(String path) {
    return field(path).getAsLong();
  }

  public boolean connected() {
    return field("connected").getAsBoolean();
  }

  public long requests() {
    return number("requests");
  }

  public long bytesSent() {
    return number("bytes_sent");
  }

  public long bytesReceived() {
    return number("bytes_received");
  }

  public JsonElement field(String path) {
    JsonElement element = json;
    for (String name : path.split("\\.")) {
      element = element.getAsJsonObject().get(name);
      if (element == null) {
        throw new AssertionError("No " + path + " in " + json);
      }
    }
    return element;
  }
}
