/** Programs that the build runs to make manual pages, completion and the class-data archive. */
@NullMarked
package dev.larder.cli.dist;

import org.jspecify.annotations.NullMarked;
