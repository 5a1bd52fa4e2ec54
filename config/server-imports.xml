<?xml version="1.0"?>
<!DOCTYPE import-control PUBLIC "-//Checkstyle//DTD ImportControl Configuration 1.4//EN"
  "https://checkstyle.org/dtds/import_control_1_4.dtd">
<!-- Imports in the server point down this list only. Intent is a public record that stays in the root. -->
<import-control pkg="dev.larder.server" strategyOnMismatch="allowed">
  <disallow pkg="dev.larder.proxy"/>
  <subpackage name="net">
    <allow pkg="dev.larder.server.batch"/>
    <allow pkg="dev.larder.server.ops"/>
    <allow pkg="dev.larder.server.archive"/>
    <allow pkg="dev.larder.server.store"/>
    <allow pkg="dev.larder.server.session"/>
    <allow pkg="dev.larder.server.support"/>
    <disallow pkg="dev.larder.server"/>
  </subpackage>
  <subpackage name="batch">
    <allow pkg="dev.larder.server.batch"/>
    <allow pkg="dev.larder.server.ops"/>
    <allow pkg="dev.larder.server.lease"/>
    <allow pkg="dev.larder.server.store"/>
    <allow pkg="dev.larder.server.stage"/>
    <allow pkg="dev.larder.server.session"/>
    <allow pkg="dev.larder.server.export"/>
    <allow pkg="dev.larder.server.support"/>
    <disallow pkg="dev.larder.server"/>
  </subpackage>
  <subpackage name="ops">
    <allow pkg="dev.larder.server.ops"/>
    <allow class="dev.larder.server.Intent"/>
    <allow pkg="dev.larder.server.archive"/>
    <allow pkg="dev.larder.server.lease"/>
    <allow pkg="dev.larder.server.store"/>
    <allow pkg="dev.larder.server.stage"/>
    <allow pkg="dev.larder.server.session"/>
    <allow pkg="dev.larder.server.export"/>
    <allow pkg="dev.larder.server.support"/>
    <disallow pkg="dev.larder.server"/>
  </subpackage>
  <subpackage name="archive">
    <allow pkg="dev.larder.server.archive"/>
    <allow pkg="dev.larder.server.store"/>
    <allow pkg="dev.larder.server.session"/>
    <allow pkg="dev.larder.server.export"/>
    <allow pkg="dev.larder.server.support"/>
    <disallow pkg="dev.larder.server"/>
  </subpackage>
  <subpackage name="lease">
    <allow pkg="dev.larder.server.store"/>
    <allow pkg="dev.larder.server.session"/>
    <allow pkg="dev.larder.server.export"/>
    <allow pkg="dev.larder.server.support"/>
    <disallow pkg="dev.larder.server"/>
  </subpackage>
  <subpackage name="store">
    <allow class="dev.larder.server.Intent"/>
    <allow pkg="dev.larder.server.session"/>
    <allow pkg="dev.larder.server.export"/>
    <allow pkg="dev.larder.server.support"/>
    <disallow pkg="dev.larder.server"/>
  </subpackage>
  <subpackage name="stage">
    <allow pkg="dev.larder.server.support"/>
    <disallow pkg="dev.larder.server"/>
  </subpackage>
  <subpackage name="session">
    <allow pkg="dev.larder.server.support"/>
    <disallow pkg="dev.larder.server"/>
  </subpackage>
  <subpackage name="export">
    <allow pkg="dev.larder.server.support"/>
    <disallow pkg="dev.larder.server"/>
  </subpackage>
  <subpackage name="failover">
    <disallow pkg="dev.larder.server"/>
  </subpackage>
  <subpackage name="support">
    <disallow pkg="dev.larder.server"/>
  </subpackage>
</import-control>
