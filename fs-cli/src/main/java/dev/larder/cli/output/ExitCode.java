package dev.larder.cli.output;

/** How a command ends. Scripts rely on the numbers, which are the constants' positions. */
public enum ExitCode {
  OK("Success."),
  FAILED("The operation failed."),
  USAGE("Wrong usage or bad input."),
  SYSTEM("This machine cannot mount."),
  UNREACHABLE("The server is unreachable."),
  KEY("The key is refused or unreadable.");

  private final String meaning;

  ExitCode(String meaning) {
    this.meaning = meaning;
  }

  @SuppressWarnings("EnumOrdinal")
  public int number() {
    return ordinal();
  }

  public String meaning() {
    return meaning;
  }
}
