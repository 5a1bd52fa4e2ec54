package dev.larder.protocol;

/** Names this build of Larder to people and to the other side. */
public final class Build {
  public static final String VERSION = "0.2.0";

  private Build() {}
}
