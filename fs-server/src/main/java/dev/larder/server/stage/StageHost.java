package dev.larder.server.stage;

/**
 * What decides whether a later server can rely on a stage.
 *
 * @param boot this machine's boot: what was not synced counts only during it
 * @param isInCluster whether a server on another machine may have to publish the stage, which may
 *     be the only copy. Each piece is then synced.
 */
public record StageHost(String boot, boolean isInCluster) {}
