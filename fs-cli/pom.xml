<?xml version="1.0" encoding="UTF-8"?>
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>

  <parent>
    <groupId>dev.larder</groupId>
    <artifactId>larder</artifactId>
    <version>0.1.0</version>
  </parent>
  <artifactId>fs-cli</artifactId>

  <dependencies>
    <dependency>
      <groupId>dev.larder</groupId>
      <artifactId>fs-server</artifactId>
    </dependency>
    <dependency>
      <groupId>dev.larder</groupId>
      <artifactId>fs-proxy</artifactId>
    </dependency>
    <dependency>
      <groupId>info.picocli</groupId>
      <artifactId>picocli</artifactId>
    </dependency>
    <dependency>
      <groupId>org.slf4j</groupId>
      <artifactId>slf4j-jdk14</artifactId>
    </dependency>
  </dependencies>
</project>
