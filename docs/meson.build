install_man('man/lma-stub.8', 'man/magctl.1', 'man/magd-demo.8', 'man/magd-load.8',
  'man/magd-mme.8', 'man/magd.8')
# The daemons print these two. They are committed because a cross build cannot run the daemons.
install_man('man/lma-stub.yaml.5', 'man/magd.yaml.5')

# The installed manual is laid out as the source tree is, so the same relative links work in both.
# No page is named here, so a new one cannot be forgotten.
doc_dir = get_option('datadir') / 'doc/magd'
top_pages = run_command('find', meson.project_source_root() / '.', '-maxdepth', '1',
  '-name', '*.md', check: true).stdout().strip().split('\n')
install_data(top_pages, '../LICENSE', install_dir: doc_dir, install_tag: 'doc')
install_subdir('.', strip_directory: true, install_dir: doc_dir / 'docs', install_tag: 'doc',
  exclude_directories: 'man', exclude_files: 'meson.build')

# conf/meson.build installs these folders at the top, where operators look for them.
foreach folder : ['examples', 'monitoring']
  install_symlink(folder, pointing_to: '..' / folder, install_dir: doc_dir / 'conf',
    install_tag: 'doc')
endforeach
