package dev.larder.protocol;

import static java.nio.charset.StandardCharsets.US_ASCII;
import static java.util.Objects.requireNonNull;

import dev.larder.protocol.sys.Disk;
import dev.larder.protocol.wire.Tls;
import java.io.IOException;
import java.io.InputStream;
import java.nio.ByteBuffer;
import java.nio.file.AccessDeniedException;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.security.SecureRandom;
import java.util.Arrays;
import java.util.Base64;

/**
 * One line of text that pins a server and authenticates a mount.
 *
 * <p>The owner's key holds a seed, from which the server's TLS identity and the owner's secret both
 * derive. An added key holds only the server's fingerprint and a secret of its own, so it cannot
 * pose as the server.
 */
public final class Key {
  private static final String OWNER_PREFIX = "larder-owner-1:";
  private static final String ADDED_PREFIX = "larder-key-1:";
  private static final int PART = 32;
  private static final int MAX_FILE_BYTES = 16 * 1024;

  private final boolean owner;
  private final byte[] fingerprint;
  private final byte[] material;

  private Key(boolean owner, byte[] fingerprint, byte[] material) {
    this.owner = owner;
    this.fingerprint = fingerprint;
    this.material = material;
  }

  /** A new owner's key. */
  public static Key generate() {
    byte[] seed = randomPart();
    return new Key(true, Tls.fingerprint(derive(seed, "identity")), seed);
  }

  /** Stands in where ssh does a key's work. It opens nothing. */
  public static Key none() {
    return new Key(false, new byte[PART], new byte[PART]);
  }

  /** A new key to the same server, with a secret of its own. */
  public Key issue() {
    return new Key(false, fingerprint, randomPart());
  }

  public static Key load(Path file) {
    String where = "key file " + Text.printable(file);
    try (InputStream in = Files.newInputStream(file)) {
      return parse(in.readNBytes(MAX_FILE_BYTES));
    } catch (NoSuchFileException e) {
      throw refusal(where + " does not exist: copy it from the server, or pass --key-file");
    } catch (AccessDeniedException e) {
      throw refusal(where + " is not readable by this user: check its owner and mode");
    } catch (IOException | SetupException e) {
      throw refusal(where + ": " + e.getMessage());
    }
  }

  /** Loads the key, after writing a new owner's key (mode 0600) if the file does not exist. */
  public static Key loadOrCreate(Path file) {
    if (!Files.exists(file)) {
      try {
        Disk.createDirectories(requireNonNull(file.toAbsolutePath().getParent()));
        Disk.createOnce(file, (generate().text() + "\n").getBytes(US_ASCII));
      } catch (FsException e) {
        throw refusal("cannot create the key file (" + e.getMessage() + "): pass --key-file");
      }
    }
    return load(file);
  }

  /** Reads a key however an editor or a terminal saved it: any Unicode form, wrapped or padded. */
  public static Key parse(byte[] file) {
    // A key is printable ASCII, so this drops marks, line ends, odd spaces and UTF-16's zeros.
    StringBuilder visible = new StringBuilder();
    for (byte b : file) {
      if (b > ' ' && b < 0x7f && b != '"' && b != '\'') {
        visible.append((char) b);
      }
    }
    String text = visible.toString();
    boolean owner = text.startsWith(OWNER_PREFIX);
    if (!owner && !text.startsWith(ADDED_PREFIX)) {
      throw refusal(
          text.matches("larder-(owner|key)-[0-9]+:.*")
              ? "this key is from a newer Larder: upgrade"
              : "not a Larder key, which starts with 'larder-': copy it from the server again");
    }
    byte[] bytes;
    try {
      bytes = Base64.getUrlDecoder().decode(text.substring(text.indexOf(':') + 1));
    } catch (IllegalArgumentException e) {
      bytes = new byte[0];
    }
    if (bytes.length != 2 * PART + Integer.BYTES
        || ByteBuffer.wrap(bytes).getInt(2 * PART) != Blocks.checksum(bytes, 0, 2 * PART)) {
      throw refusal("the key is cut short, mistyped or followed by other text: copy it again");
    }
    return new Key(owner, Arrays.copyOf(bytes, PART), Arrays.copyOfRange(bytes, PART, 2 * PART));
  }

  public String text() {
    ByteBuffer bytes = ByteBuffer.allocate(2 * PART + Integer.BYTES).put(fingerprint).put(material);
    bytes.putInt(Blocks.checksum(bytes.array(), 0, 2 * PART));
    return (owner ? OWNER_PREFIX : ADDED_PREFIX)
        + Base64.getUrlEncoder().withoutPadding().encodeToString(bytes.array());
  }

  public boolean isOwner() {
    return owner;
  }

  /** The SHA-256 of the server's public key. */
  public byte[] fingerprint() {
    return fingerprint.clone();
  }

  /** What a mount shows to the server. */
  public byte[] secret() {
    return owner ? derive(material, "secret") : material.clone();
  }

  /** The server's private key. */
  public byte[] identitySeed() {
    if (!owner) {
      throw refusal("this is an added key, which can only mount: use the server's own key file");
    }
    return derive(material, "identity");
  }

  private static byte[] derive(byte[] seed, String purpose) {
    byte[] label = purpose.getBytes(US_ASCII);
    return Blocks.hash(ByteBuffer.allocate(label.length + PART).put(label).put(seed).array());
  }

  private static byte[] randomPart() {
    byte[] part = new byte[PART];
    new SecureRandom().nextBytes(part);
    return part;
  }

  private static SetupException refusal(String message) {
    return new SetupException(SetupException.Kind.KEY, message);
  }

  @Override
  public String toString() {
    return owner ? "owner's key" : "added key";
  }
}
