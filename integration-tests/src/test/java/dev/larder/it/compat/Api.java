package dev.larder.it.compat;

import static java.lang.reflect.Modifier.isAbstract;
import static java.lang.reflect.Modifier.isFinal;
import static java.lang.reflect.Modifier.isProtected;
import static java.lang.reflect.Modifier.isPublic;
import static java.lang.reflect.Modifier.isStatic;

import java.io.IOException;
import java.lang.reflect.Executable;
import java.lang.reflect.Field;
import java.lang.reflect.Member;
import java.lang.reflect.Method;
import java.lang.reflect.Type;
import java.net.URL;
import java.net.URLClassLoader;
import java.nio.file.DirectoryStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;
import java.util.TreeSet;
import java.util.jar.JarEntry;
import java.util.jar.JarFile;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/**
 * What other code can rely on in one build's modules.
 *
 * @param packages every package with a class
 * @param features a line for each thing that a public class offers; a compatible build has them all
 */
record Api(Set<String> packages, Set<String> features) {

  static Api of(Build build) throws IOException, ClassNotFoundException {
    Api api = new Api(new TreeSet<>(), new TreeSet<>());
    URL[] path = {build.jar().toUri().toURL()};
    try (URLClassLoader loader = new URLClassLoader(path, ClassLoader.getPlatformClassLoader())) {
      for (String name : classNames(build)) {
        Class<?> type = Class.forName(name, false, loader);
        api.packages.add(type.getPackageName());
        if (isVisible(type)) {
          featuresOf(type).forEach(feature -> api.features.add(name + ": " + feature));
        }
      }
    }
    return api;
  }

  private static List<String> classNames(Build build) throws IOException {
    List<Path> jars = new ArrayList<>(List.of(build.jar()));
    Path libraries = build.jar().resolveSibling("lib");
    try (DirectoryStream<Path> modules = Files.newDirectoryStream(libraries, "fs-*.jar")) {
      modules.forEach(jars::add);
    }
    List<String> names = new ArrayList<>();
    for (Path file : jars) {
      try (JarFile jar = new JarFile(file.toFile())) {
        jar.stream()
            .map(JarEntry::getName)
            .filter(name -> name.endsWith(".class") && !name.endsWith("-info.class"))
            .forEach(name -> names.add(name.replaceFirst("\\.class$", "").replace('/', '.')));
      }
    }
    return names;
  }

  private static List<String> featuresOf(Class<?> type) {
    List<String> features = new ArrayList<>();
    features.add(type.isInterface() ? "is an interface" : "is a class");
    if (!isFinal(type.getModifiers()) && !type.isSealed()) {
      features.add("can be extended");
    }
    if (!isAbstract(type.getModifiers())) {
      features.add("is not abstract");
    }
    Stream.of(type.getDeclaredConstructors()).forEach(member -> add(member, features));
    addWithInherited(type, type, features);
    return features;
  }

  /** A member may move to a supertype. Those of the JDK and the libraries follow from "is a". */
  private static void addWithInherited(Class<?> type, Class<?> source, List<String> features) {
    if (source != type && isVisible(source)) {
      features.add("is a " + source.getName());
    }
    if (source.getName().startsWith("dev.larder.")) {
      Stream.of(source.getDeclaredFields()).forEach(member -> add(member, features));
      Stream.of(source.getDeclaredMethods()).forEach(member -> add(member, features));
    }
    Stream.concat(Stream.ofNullable(source.getSuperclass()), Stream.of(source.getInterfaces()))
        .forEach(parent -> addWithInherited(type, parent, features));
  }

  private static void add(Member member, List<String> features) {
    int modifiers = member.getModifiers();
    if (member.isSynthetic() || !(isPublic(modifiers) || isProtected(modifiers))) {
      return;
    }
    String signature = (isStatic(modifiers) ? "static " : "") + signature(member);
    // A protected member may become public.
    features.add("has " + signature);
    if (isPublic(modifiers)) {
      features.add("makes public " + signature);
    }
  }

  private static String signature(Member member) {
    if (member instanceof Field field) {
      return field.getGenericType().getTypeName() + " " + field.getName();
    }
    String parameters =
        Stream.of(((Executable) member).getGenericParameterTypes())
            .map(Type::getTypeName)
            .collect(Collectors.joining(", ", "(", ")"));
    return member instanceof Method method
        ? method.getGenericReturnType().getTypeName() + " " + method.getName() + parameters
        : "new" + parameters;
  }

  private static boolean isVisible(Class<?> type) {
    Class<?> outer = type.getEnclosingClass();
    return (isPublic(type.getModifiers()) || isProtected(type.getModifiers()))
        && (outer == null || isVisible(outer));
  }
}
