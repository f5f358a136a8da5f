# make install, make uninstall    under PREFIX, and below DESTDIR if that is given
# make deb                        build/assimd_VERSION_ARCHITECTURE.deb
# make package-test               the .deb and the Python package, as their users get them
LIBDIR ?= $(PREFIX)/lib
TO = $(DESTDIR)$(PREFIX)
TO_LIB = $(DESTDIR)$(LIBDIR)
# The loader finds a new library in a system folder only through its cache.
REFRESH_LOADER = if [ -z "$(DESTDIR)" ] && [ "$$(id -u)" = 0 ]; then ldconfig; fi

.PHONY: install uninstall deb package-test
install: all
	install -Dm755 $(BUILD)/assimd "$(TO)/bin/assimd"
	install -Dm644 $(BUILD)/libassim.a "$(TO_LIB)/libassim.a"
	install -m644 $(BUILD)/libassim.so "$(TO_LIB)/libassim.so.$(VERSION)"
	ln -sf libassim.so.$(VERSION) "$(TO_LIB)/libassim.so.1"
	ln -sf libassim.so.1 "$(TO_LIB)/libassim.so"
	install -Dm644 -t "$(TO)/include/assim" core/include/assim/*
	sed 's|@PREFIX@|$(PREFIX)|; s|@LIBDIR@|$(LIBDIR)|; s|@VERSION@|$(VERSION)|; s|@LIBS@|$(CORE_LIBS)|' \
	  deploy/assim.pc.in | install -Dm644 /dev/stdin "$(TO_LIB)/pkgconfig/assim.pc"
	install -Dm644 deploy/assimd.1 "$(TO)/share/man/man1/assimd.1"
	install -Dm644 -t "$(TO)/share/doc/assimd" $(wildcard docs/*.*)
	find schemas -type f -exec install -Dm644 {} "$(TO)/share/assimd/{}" \;
	@$(REFRESH_LOADER)

uninstall:
	rm -f "$(TO)/bin/assimd" "$(TO)/share/man/man1/assimd.1" "$(TO_LIB)/pkgconfig/assim.pc" \
	  $(foreach ending,a so so.1 so.$(VERSION),"$(TO_LIB)/libassim.$(ending)")
	rm -rf "$(TO)/include/assim" "$(TO)/share/doc/assimd" "$(TO)/share/assimd/schemas"
	@rmdir "$(TO)/share/assimd" 2>/dev/null || true
	@$(REFRESH_LOADER)

deb:
	@scripts/packages build deb
	@rm -rf $(BUILD)/deb
	@$(MAKE) -s --no-print-directory install DESTDIR="$(abspath $(BUILD))/deb/debian/assimd" \
	  PREFIX=/usr LIBDIR=/usr/lib/$$(dpkg-architecture -qDEB_HOST_MULTIARCH)
	@deploy/deb/build $(BUILD)/deb $(VERSION) $(BUILD)

package-test: deb
	@scripts/packages test package-test
	ASSIMD=$(abspath $(BUILD)/assimd) $(PYTHON) -m pytest -q -p no:cacheprovider \
	  tests/library/packages.py
