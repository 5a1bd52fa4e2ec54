<?xml version="1.0" encoding="UTF-8"?>
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>

  <parent>
    <groupId>dev.larder</groupId>
    <artifactId>larder</artifactId>
    <version>0.2.0</version>
  </parent>
  <artifactId>integration-tests</artifactId>

  <properties>
    <!-- ./test.sh with the flag for all tests, and scripts/long-test.sh, set this to "none".
         The other tests then take their full samples. -->
    <it.excludedTags>long</it.excludedTags>
    <!-- Seconds for all tests together; 0 is no limit. Each test has a limit of its own too. -->
    <it.timeLimit>2700</it.timeLimit>
    <it.forks>4</it.forks>
    <!-- Failsafe by itself ignores -DskipTests. -->
    <skipTests>false</skipTests>
    <skipITs>${skipTests}</skipITs>
  </properties>

  <dependencies>
    <dependency>
      <groupId>dev.larder</groupId>
      <artifactId>fs-cli</artifactId>
      <scope>test</scope>
    </dependency>
    <dependency>
      <groupId>com.google.code.gson</groupId>
      <artifactId>gson</artifactId>
      <version>2.15.0</version>
      <scope>test</scope>
    </dependency>
    <dependency>
      <groupId>com.code-intelligence</groupId>
      <artifactId>jazzer</artifactId>
      <scope>test</scope>
    </dependency>
    <dependency>
      <groupId>com.tngtech.archunit</groupId>
      <artifactId>archunit</artifactId>
      <scope>test</scope>
    </dependency>
  </dependencies>

  <build>
    <plugins>
      <plugin>
        <artifactId>maven-surefire-plugin</artifactId>
        <configuration>
          <!-- Nothing else runs meanwhile. The simulation takes longest, so it starts early. -->
          <forkCount>3</forkCount>
          <runOrder>reversealphabetical</runOrder>
          <environmentVariables>
            <EXCLUDED_TAGS>${it.excludedTags}</EXCLUDED_TAGS>
          </environmentVariables>
          <systemPropertyVariables>
            <larder.root>${maven.multiModuleProjectDirectory}</larder.root>
          </systemPropertyVariables>
        </configuration>
      </plugin>
      <plugin>
        <artifactId>maven-failsafe-plugin</artifactId>
        <configuration>
          <forkCount>${it.forks}</forkCount>
          <!-- The same on every machine, and with short classes last. -->
          <runOrder>reversealphabetical</runOrder>
          <jvm>${project.basedir}/bin/java</jvm>
          <environmentVariables>
            <EXCLUDED_TAGS>${it.excludedTags}</EXCLUDED_TAGS>
            <LARDER_JAVA_HOME>${java.home}</LARDER_JAVA_HOME>
            <!-- Most servers and mounts end before the launcher's early compiling, or inlining, pays off.
                 They also start sooner if they neither move the class-data archive nor verify classes. -->
            <LARDER_JAVA_OPTS>-XX:C1MaxInlineSize=6 -XX:Tier3InvocationThreshold=400 -XX:Tier3MinInvocationThreshold=200 -XX:Tier0InvokeNotifyFreqLog=7 -XX:+UnlockDiagnosticVMOptions -XX:ArchiveRelocationMode=0 -XX:-BytecodeVerificationRemote</LARDER_JAVA_OPTS>
          </environmentVariables>
          <excludedGroups>${it.excludedTags}</excludedGroups>
          <forkedProcessTimeoutInSeconds>${it.timeLimit}</forkedProcessTimeoutInSeconds>
          <failIfNoSpecifiedTests>false</failIfNoSpecifiedTests>
          <systemPropertyVariables>
            <larder.root>${maven.multiModuleProjectDirectory}</larder.root>
          </systemPropertyVariables>
        </configuration>
        <executions>
          <execution>
            <goals>
              <goal>integration-test</goal>
              <goal>verify</goal>
            </goals>
          </execution>
        </executions>
      </plugin>
    </plugins>
  </build>
</project>
