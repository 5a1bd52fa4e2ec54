<?xml version="1.0"?>
<!DOCTYPE import-control PUBLIC "-//Checkstyle//DTD ImportControl Configuration 1.4//EN"
  "https://checkstyle.org/dtds/import_control_1_4.dtd">
<!-- Imports in the proxy point down only: fuse, files, metadata, cache, remote. -->
<import-control pkg="dev.larder" strategyOnMismatch="allowed">
  <disallow pkg="io.netty"/>
  <disallow pkg="java.rmi"/>
  <disallow pkg="ru.serce"/>
  <subpackage name="proxy">
    <subpackage name="fuse">
      <allow pkg="ru.serce"/>
    </subpackage>
    <subpackage name="files">
      <disallow pkg="dev.larder.proxy.fuse"/>
    </subpackage>
    <subpackage name="metadata">
      <disallow pkg="dev\.larder\.proxy\.(fuse|files)" regex="true"/>
    </subpackage>
    <subpackage name="cache">
      <disallow pkg="dev\.larder\.proxy\.(fuse|files|metadata)" regex="true"/>
    </subpackage>
    <subpackage name="remote">
      <disallow pkg="dev\.larder\.proxy\.(fuse|files|metadata|cache)" regex="true"/>
    </subpackage>
  </subpackage>
</import-control>
