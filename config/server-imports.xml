<?xml version="1.0"?>
<!DOCTYPE import-control PUBLIC "-//Checkstyle//DTD ImportControl Configuration 1.4//EN"
  "https://checkstyle.org/dtds/import_control_1_4.dtd">
<import-control pkg="dev.larder.server" strategyOnMismatch="allowed">
  <disallow pkg="dev.larder.proxy"/>
</import-control>
