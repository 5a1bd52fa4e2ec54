package dev.larder.proxy.files;

import dev.larder.proxy.cache.FileCache;
import dev.larder.proxy.files.inode.DeferredFiles;
import dev.larder.proxy.files.inode.InodeTable;
import dev.larder.proxy.files.inode.ViewTable;
import dev.larder.proxy.files.kernel.AbsentNames;
import dev.larder.proxy.files.kernel.BoundFiles;
import dev.larder.proxy.files.kernel.Handles;
import dev.larder.proxy.files.kernel.Invalidator;
import dev.larder.proxy.files.kernel.KernelAttrs;
import dev.larder.proxy.files.kernel.KernelCache;
import dev.larder.proxy.files.kernel.KernelInodes;
import dev.larder.proxy.files.kernel.KernelListings;
import dev.larder.proxy.files.kernel.KernelNames;
import dev.larder.proxy.files.kernel.KernelPages;
import dev.larder.proxy.files.kernel.LapsedNames;
import dev.larder.proxy.files.kernel.Pruner;
import dev.larder.proxy.files.kernel.ReplayedNames;
import dev.larder.proxy.files.kernel.Retries;
import dev.larder.proxy.metadata.Metadata;
import dev.larder.proxy.remote.Remote;

/** Makes the parts of the {@code kernel} package, for {@link Filesystem}. */
final class KernelWiring {
  final KernelInodes nodes;
  final Invalidator invalidator;
  final Handles handles;
  final KernelNames names;
  final LapsedNames lapsedNames;
  final AbsentNames absentNames;
  final KernelListings listings;
  final BoundFiles boundFiles;
  final KernelAttrs attrs;
  final KernelPages pages;
  final ReplayedNames replayedNames;

  KernelWiring(
      Remote remote,
      Metadata metadata,
      FileCache copies,
      InodeTable inodes,
      DeferredFiles deferred,
      ViewTable views,
      Kernel kernel,
      Processes processes,
      Options options) {
    nodes = new KernelInodes(inodes);
    invalidator = new Invalidator(inodes.lock, kernel, remote.workers());
    handles = new Handles(inodes, views, nodes);
    Retries retries = new Retries(remote.clock());
    KernelCache cache = new KernelCache(metadata, nodes, kernel, invalidator, options);
    inodes.listen(cache);
    absentNames =
        new AbsentNames(
            inodes, metadata, nodes, cache, invalidator, retries, processes.descriptors, kernel);
    inodes.listen(absentNames);
    // No one would say when a listing that is only trusted has changed.
    boolean keepsListings = !options.validateAlways() && !metadata.trustsUnleased();
    listings = new KernelListings(inodes.lock, metadata, nodes, invalidator, kernel, keepsListings);
    inodes.listen(listings);
    names =
        new KernelNames(
            inodes,
            deferred,
            metadata,
            nodes,
            cache,
            invalidator,
            retries,
            new Pruner(inodes.lock, nodes, kernel, remote.workers()),
            remote::leaseMillis,
            options);
    lapsedNames =
        new LapsedNames(inodes.lock, deferred, inodes.overlay, metadata, nodes, cache, invalidator);
    boundFiles = new BoundFiles(inodes.lock, nodes, handles, processes.bindMounts);
    attrs =
        new KernelAttrs(
            inodes.lock,
            metadata,
            nodes,
            handles,
            cache,
            retries,
            processes.descriptors,
            boundFiles,
            remote::leaseMillis,
            options);
    replayedNames =
        new ReplayedNames(
            inodes, nodes, cache, invalidator, handles, kernel, processes.workingDirectories);
    pages =
        new KernelPages(
            inodes, nodes, cache, handles, retries, kernel, remote.workers(), copies.isEnabled());
  }
}
