package dev.larder.protocol.wire;

import dev.larder.protocol.Blocks;
import dev.larder.protocol.Key;
import java.io.IOException;
import java.net.Socket;
import java.security.GeneralSecurityException;
import java.security.MessageDigest;
import java.security.cert.CertificateException;
import java.security.cert.X509Certificate;
import javax.net.ssl.KeyManager;
import javax.net.ssl.SSLContext;
import javax.net.ssl.SSLEngine;
import javax.net.ssl.TrustManager;
import javax.net.ssl.X509TrustManager;

/** TLS 1.3 with an Ed25519 server key, which a mount knows by its fingerprint. */
public final class Tls {
  /** The server at the other end is not the one that the key names. */
  public static final class WrongServer extends CertificateException {}

  private static final String[] PROTOCOLS = {"TLSv1.3"};
  private static final String[] CIPHERS = {
    "TLS_AES_128_GCM_SHA256", "TLS_CHACHA20_POLY1305_SHA256"
  };

  private final SSLContext context;
  private final boolean client;

  private Tls(KeyManager[] keys, byte[] fingerprint) {
    try {
      context = SSLContext.getInstance("TLSv1.3");
      context.init(keys, new TrustManager[] {new Pinned(fingerprint)}, null);
    } catch (GeneralSecurityException e) {
      throw new IllegalStateException(e);
    }
    client = keys.length == 0;
  }

  public static Tls forServer(Key key) {
    return new Tls(new KeyManager[] {new Identity(key.identitySeed())}, key.fingerprint());
  }

  public static Tls forMount(Key key) {
    return new Tls(new KeyManager[0], key.fingerprint());
  }

  /** The fingerprint of the server whose private key is this seed. */
  public static byte[] fingerprint(byte[] seed) {
    return Blocks.hash(Identity.keyPair(seed).getPublic().getEncoded());
  }

  /** Shakes hands over a connected socket. */
  public Connection secure(Socket transport, Traffic traffic) throws IOException {
    transport.setTcpNoDelay(true);
    SSLEngine engine = context.createSSLEngine();
    engine.setUseClientMode(client);
    engine.setEnabledProtocols(PROTOCOLS);
    engine.setEnabledCipherSuites(CIPHERS);
    TlsStreams secure = new TlsStreams(engine, transport);
    return new Connection(transport, secure.input(), secure.output(), traffic);
  }

  private record Pinned(byte[] fingerprint) implements X509TrustManager {
    @Override
    public void checkServerTrusted(X509Certificate[] chain, String authType)
        throws CertificateException {
      if (!MessageDigest.isEqual(fingerprint, Blocks.hash(chain[0].getPublicKey().getEncoded()))) {
        throw new WrongServer();
      }
    }

    @Override
    public void checkClientTrusted(X509Certificate[] chain, String authType)
        throws CertificateException {
      throw new CertificateException("mounts show a secret, not a certificate");
    }

    @Override
    public X509Certificate[] getAcceptedIssuers() {
      return new X509Certificate[0];
    }
  }
}
