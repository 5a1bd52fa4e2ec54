package dev.larder.it.harness;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import java.io.IOException;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.net.Socket;
import java.net.SocketTimeoutException;
import java.time.Duration;
import java.util.Random;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;

/** The fault tests and the benchmark mean nothing if the relay does not do as it is told. */
class RelayIT {
  private ServerSocket listener;
  private Relay relay;
  private Socket client;
  private Socket server;

  @BeforeEach
  void connect() throws IOException {
    listener = new ServerSocket(0, 1, InetAddress.getLoopbackAddress());
    relay = new Relay(listener.getLocalPort());
    client = new Socket(listener.getInetAddress(), relay.port());
    server = listener.accept();
    client.getOutputStream().write(0);
    assertThat(server.getInputStream().read()).isZero();
  }

  @AfterEach
  void disconnect() throws IOException {
    relay.close();
    listener.close();
    client.close();
    server.close();
  }

  @Test
  void delaysAndCountsBothDirections() throws IOException {
    byte[] request = new byte[1 << 20];
    new Random(1).nextBytes(request);
    relay.roundTrip(Duration.ofMillis(100));
    long start = System.nanoTime();
    client.getOutputStream().write(request);
    client.shutdownOutput();
    assertThat(server.getInputStream().readAllBytes()).isEqualTo(request);
    server.getOutputStream().write(7);
    assertThat(client.getInputStream().read()).isEqualTo(7);
    assertThat(Duration.ofNanos(System.nanoTime() - start)).isGreaterThan(Duration.ofMillis(100));
    assertThat(relay.bytesToServer()).isEqualTo(1 + request.length);
    assertThat(relay.bytesToClient()).isOne();
  }

  @Test
  void holdsBytesWhileSilent() throws IOException {
    relay.silence();
    client.getOutputStream().write(7);
    server.setSoTimeout(100);
    assertThatThrownBy(() -> server.getInputStream().read())
        .isInstanceOf(SocketTimeoutException.class);
    relay.heal();
    server.setSoTimeout(0);
    assertThat(server.getInputStream().read()).isEqualTo(7);
  }

  @Test
  void resetReachesBothSidesAsAnError() {
    relay.reset();
    assertThatThrownBy(() -> client.getInputStream().read()).hasMessage("Connection reset");
    assertThatThrownBy(() -> server.getInputStream().read()).hasMessage("Connection reset");
  }

  @Test
  void roamingStrandsOldConnectionsAndCarriesNewOnes() throws IOException {
    relay.roam();
    relay.heal();
    client.getOutputStream().write(7);
    client.close();
    try (Socket second = new Socket(listener.getInetAddress(), relay.port());
        Socket accepted = listener.accept()) {
      second.getOutputStream().write(8);
      assertThat(accepted.getInputStream().read()).isEqualTo(8);
    }
    server.setSoTimeout(100);
    assertThatThrownBy(() -> server.getInputStream().read())
        .isInstanceOf(SocketTimeoutException.class);
  }

  @Test
  void slowUplinkLimitsAnOpenConnection() throws IOException {
    relay.slowUplink(800_000);
    long start = System.nanoTime();
    client.getOutputStream().write(new byte[20_000]);
    assertThat(server.getInputStream().readNBytes(20_000)).hasSize(20_000);
    assertThat(Duration.ofNanos(System.nanoTime() - start)).isGreaterThan(Duration.ofMillis(190));
  }

  @Test
  void cutEndsBothSides() throws IOException {
    relay.cut();
    assertThat(client.getInputStream().read()).isEqualTo(-1);
    assertThat(server.getInputStream().read()).isEqualTo(-1);
  }
}
