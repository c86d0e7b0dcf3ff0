ra = declare_dependency(
  dependencies: base,
  link_with: static_library('ra', 'advert.c', 'arp.c', 'nd.c', 'wire.c', dependencies: base))
