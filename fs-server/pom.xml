<?xml version="1.0" encoding="UTF-8"?>
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>

  <parent>
    <groupId>dev.larder</groupId>
    <artifactId>larder</artifactId>
    <version>0.2.0</version>
  </parent>
  <artifactId>fs-server</artifactId>

  <dependencies>
    <dependency>
      <groupId>dev.larder</groupId>
      <artifactId>fs-protocol</artifactId>
    </dependency>
    <dependency>
      <groupId>com.github.ben-manes.caffeine</groupId>
      <artifactId>caffeine</artifactId>
    </dependency>
  </dependencies>
</project>
