pytest = find_program('pytest-3', 'pytest', required: false)
if pytest.found()
  test('cli', pytest, args: ['-q', meson.current_source_dir()], depends: programs, timeout: 300,
    env: {
      'MAGD_BUILD': meson.project_build_root(),
      'MAGD_FORTIFIED': is_fortified.to_string(),
      'PYTHONDONTWRITEBYTECODE': '1',
    })
else
  # Meson reports exit status 77 as a skip, with the suite's name beside it.
  test('cli', find_program('sh'), args: ['-c', 'echo pytest is not installed; exit 77'],
    suite: 'needs-pytest')
endif
