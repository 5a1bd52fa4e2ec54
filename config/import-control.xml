<?xml version="1.0"?>
<!DOCTYPE import-control PUBLIC "-//Checkstyle//DTD ImportControl Configuration 1.4//EN"
  "https://checkstyle.org/dtds/import_control_1_4.dtd">
<!-- In the mount and the command, each package may import only those that it names. They all lie below it. -->
<import-control pkg="dev.larder" strategyOnMismatch="allowed">
  <disallow pkg="io.netty"/>
  <disallow pkg="java.rmi"/>
  <disallow pkg="ru.serce"/>
  <subpackage name="cli">
    <subpackage name="conflicts">
      <allow pkg="dev\.larder\.cli\.(caches|control|text|input|output)" regex="true"/>
      <disallow pkg="dev.larder.cli"/>
    </subpackage>
    <subpackage name="caches">
      <allow pkg="dev\.larder\.cli\.(control|input|output)" regex="true"/>
      <disallow pkg="dev.larder.cli"/>
    </subpackage>
    <subpackage name="ssh">
      <allow pkg="dev\.larder\.cli\.(run|input|output)" regex="true"/>
      <disallow pkg="dev.larder.cli"/>
    </subpackage>
    <subpackage name="run">
      <allow pkg="dev\.larder\.cli\.(run|system|input|output)" regex="true"/>
      <disallow pkg="dev.larder.cli"/>
    </subpackage>
    <subpackage name="(control|serving|system|text)" regex="true">
      <allow pkg="dev\.larder\.cli\.(input|output)" regex="true"/>
      <disallow pkg="dev.larder.cli"/>
    </subpackage>
    <subpackage name="output">
      <allow pkg="dev.larder.cli.input"/>
      <disallow pkg="dev.larder.cli"/>
    </subpackage>
    <subpackage name="input">
      <disallow pkg="dev.larder.cli"/>
    </subpackage>
  </subpackage>
  <subpackage name="proxy">
    <disallow pkg="dev.larder.server"/>
    <subpackage name="fuse">
      <allow pkg="ru.serce"/>
      <allow pkg="dev\.larder\.proxy\.(files|remote)" regex="true" exact-match="true"/>
      <allow class="dev\.larder\.proxy\.files\.kernel\.(KernelListings|ListedNames)" regex="true"/>
      <allow pkg="dev.larder.proxy.files.watch"/>
      <disallow pkg="dev.larder.proxy"/>
    </subpackage>
    <subpackage name="files">
      <!-- Released types that depend on nothing else here, and so may be used from below. -->
      <allow class="dev\.larder\.proxy\.files\.(Caller|Counters|Entry|Note|Options)" regex="true"/>
      <allow pkg="dev\.larder\.proxy\.(metadata|cache|remote)" regex="true"/>
      <allow pkg="dev\.larder\.proxy\.files\.[a-z]+" regex="true" local-only="true"/>
      <disallow pkg="dev.larder.proxy"/>
      <subpackage name="commit">
        <allow pkg="dev.larder.proxy.journal"/>
        <allow pkg="dev\.larder\.proxy\.files\.(writeback|open|write|kernel|inode)" regex="true"/>
      </subpackage>
      <subpackage name="writeback">
        <allow pkg="dev.larder.proxy.journal"/>
        <allow pkg="dev\.larder\.proxy\.files\.(lock|open|write|inode)" regex="true"/>
      </subpackage>
      <subpackage name="watch">
        <allow pkg="dev\.larder\.proxy\.files\.(watch|kernel|inode|process)" regex="true"/>
      </subpackage>
      <subpackage name="pin">
        <allow pkg="dev\.larder\.proxy\.files\.(open|ahead)" regex="true"/>
      </subpackage>
      <subpackage name="lock">
        <allow pkg="dev\.larder\.proxy\.files\.(open|kernel|inode)" regex="true"/>
      </subpackage>
      <subpackage name="open">
        <allow pkg="dev\.larder\.proxy\.files\.(ahead|read|write|kernel|inode)" regex="true"/>
      </subpackage>
      <subpackage name="(ahead|read|write)" regex="true">
        <allow pkg="dev.larder.proxy.files.inode"/>
      </subpackage>
      <subpackage name="kernel">
        <allow class="dev.larder.proxy.files.Kernel"/>
        <allow pkg="dev\.larder\.proxy\.files\.(inode|process)" regex="true"/>
      </subpackage>
    </subpackage>
    <subpackage name="journal">
      <allow pkg="dev\.larder\.proxy\.(cache|git|remote)" regex="true"/>
      <disallow pkg="dev.larder.proxy"/>
    </subpackage>
    <subpackage name="metadata">
      <allow pkg="dev\.larder\.proxy\.(cache|remote)" regex="true"/>
      <disallow pkg="dev.larder.proxy"/>
    </subpackage>
    <subpackage name="(cache|git|remote)" regex="true">
      <disallow pkg="dev.larder.proxy"/>
    </subpackage>
  </subpackage>
</import-control>
