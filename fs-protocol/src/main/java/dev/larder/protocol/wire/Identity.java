package dev.larder.protocol.wire;

import static java.nio.charset.StandardCharsets.US_ASCII;

import java.io.ByteArrayInputStream;
import java.io.ByteArrayOutputStream;
import java.net.Socket;
import java.security.GeneralSecurityException;
import java.security.KeyPair;
import java.security.KeyPairGenerator;
import java.security.Principal;
import java.security.PrivateKey;
import java.security.SecureRandom;
import java.security.Signature;
import java.security.cert.CertificateFactory;
import java.security.cert.X509Certificate;
import java.security.spec.NamedParameterSpec;
import java.util.Arrays;
import javax.net.ssl.SSLEngine;
import javax.net.ssl.X509ExtendedKeyManager;
import org.jspecify.annotations.Nullable;

/** The server's key pair, derived from a seed, in the self-signed certificate that TLS needs. */
final class Identity extends X509ExtendedKeyManager {
  private static final String ALIAS = "larder";
  private static final int SEQUENCE = 0x30;

  private final PrivateKey privateKey;
  private final X509Certificate certificate;

  Identity(byte[] seed) {
    KeyPair pair = keyPair(seed);
    privateKey = pair.getPrivate();
    try {
      certificate = selfSigned(pair);
    } catch (GeneralSecurityException e) {
      throw new IllegalStateException(e);
    }
  }

  // An Ed25519 private key is any 32 bytes; the JDK computes the public half only in its generator.
  static KeyPair keyPair(byte[] seed) {
    try {
      KeyPairGenerator generator = KeyPairGenerator.getInstance("Ed25519");
      generator.initialize(
          NamedParameterSpec.ED25519,
          new SecureRandom() {
            @Override
            public void nextBytes(byte[] bytes) {
              System.arraycopy(seed, 0, bytes, 0, bytes.length);
            }
          });
      return generator.generateKeyPair();
    } catch (GeneralSecurityException e) {
      throw new IllegalStateException(e);
    }
  }

  // The JDK has no public builder for certificates. Only the public key in this one matters.
  private static X509Certificate selfSigned(KeyPair pair) throws GeneralSecurityException {
    byte[] ed25519 = der(SEQUENCE, der(0x06, new byte[] {0x2b, 0x65, 0x70}));
    byte[] commonName = der(0x06, new byte[] {0x55, 0x04, 0x03});
    byte[] name = der(SEQUENCE, der(0x31, der(SEQUENCE, commonName, ascii(0x0c, ALIAS))));
    byte[] validity = der(SEQUENCE, ascii(0x17, "000101000000Z"), ascii(0x18, "99991231235959Z"));
    byte[] serial = der(0x02, new byte[] {1});
    byte[] body =
        der(SEQUENCE, serial, ed25519, name, validity, name, pair.getPublic().getEncoded());
    Signature signer = Signature.getInstance("Ed25519");
    signer.initSign(pair.getPrivate());
    signer.update(body);
    byte[] whole = der(SEQUENCE, body, ed25519, der(0x03, new byte[1], signer.sign()));
    return (X509Certificate)
        CertificateFactory.getInstance("X.509")
            .generateCertificate(new ByteArrayInputStream(whole));
  }

  private static byte[] ascii(int tag, String text) {
    return der(tag, text.getBytes(US_ASCII));
  }

  // Every value here is under 256 bytes.
  private static byte[] der(int tag, byte[]... parts) {
    ByteArrayOutputStream content = new ByteArrayOutputStream();
    Arrays.stream(parts).forEach(content::writeBytes);
    ByteArrayOutputStream out = new ByteArrayOutputStream();
    out.write(tag);
    if (content.size() >= 0x80) {
      out.write(0x81);
    }
    out.write(content.size());
    out.writeBytes(content.toByteArray());
    return out.toByteArray();
  }

  @Override
  public @Nullable String chooseEngineServerAlias(
      String keyType, Principal[] issuers, SSLEngine engine) {
    return aliasFor(keyType);
  }

  @Override
  public @Nullable String chooseServerAlias(String keyType, Principal[] issuers, Socket socket) {
    return aliasFor(keyType);
  }

  private static @Nullable String aliasFor(String keyType) {
    return keyType.equals("EdDSA") ? ALIAS : null;
  }

  @Override
  public String[] getServerAliases(String keyType, Principal[] issuers) {
    return new String[] {ALIAS};
  }

  @Override
  public X509Certificate[] getCertificateChain(String alias) {
    return new X509Certificate[] {certificate};
  }

  @Override
  public PrivateKey getPrivateKey(String alias) {
    return privateKey;
  }

  @Override
  public String[] getClientAliases(String keyType, Principal[] issuers) {
    return new String[0];
  }

  @Override
  public @Nullable String chooseClientAlias(String[] types, Principal[] issuers, Socket socket) {
    return null;
  }
}
