node_deps = [session, anchor_pmip, anchor_gtp, anchor_local, access_wlan, access_s11]
node = declare_dependency(
  dependencies: node_deps,
  link_with: static_library('node', 'host_changes.c', 'mag.c', 'preview.c', 'reload.c',
    dependencies: node_deps))
