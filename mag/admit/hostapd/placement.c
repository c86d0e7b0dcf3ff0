/*
 * Which access a BSS's stations belong to. One folder of control sockets may hold the BSSs of
 * several accesses, and some that are none of magd's business, so the interfaces decide where they
 * can.
 */
#include "mag/admit/hostapd/private.h"

#define LINK_SUFFIX "_link"

/* How an access's `hostapd` setting names a control socket. */
enum naming { NOT_NAMED, NAMED_BY_FOLDER, NAMED_OUTRIGHT };

static bool is_number(const char *text)
{
	return text[0] && text[strspn(text, "0123456789")] == '\0';
}

/* The length of a socket's path or name without its _linkN. */
static size_t len_without_link(const char *path)
{
	const char *suffix = strrchr(path, '_');

	if (suffix && strncmp(suffix, LINK_SUFFIX, strlen(LINK_SUFFIX)) == 0 &&
	    is_number(suffix + strlen(LINK_SUFFIX)))
		return (size_t)(suffix - path);
	return strlen(path);
}

struct interface_name placement_interface(const char *path)
{
	const char *last_slash = strrchr(path, '/');
	const char *name = last_slash ? last_slash + 1 : path;
	struct interface_name interface = { 0 };

	text_copy(interface.s, sizeof(interface.s), bytes_of(name, len_without_link(name)));
	return interface;
}

static enum naming naming_of(const struct access_conf *access, const char *path)
{
	enum naming naming = NOT_NAMED;

	FOR_EACH(named, access->hostapd) {
		size_t len = strlen(*named);

		if (strncmp(path, *named, len) != 0)
			continue;
		if (len == strlen(path) || len == len_without_link(path))
			return NAMED_OUTRIGHT;
		if (path[len] == '/' && !strchr(path + len + 1, '/'))
			naming = NAMED_BY_FOLDER;
	}
	return naming;
}

bool admit_follows_bss_of(const struct admit *a, const struct access_conf *access)
{
	for (size_t i = 0; i < BSS_MAX; i++) {
		const struct bss *bss = a->hostapd->bsses[i];

		if (bss && bss->is_attached && naming_of(access, bss->path) != NOT_NAMED)
			return true;
	}
	return false;
}

/*
 * The access that gets this interface's frames, directly or through a bridge, and names the BSS.
 * `is_local` is set to whether the host has such an interface: hostapd may be in another namespace.
 */
static const struct access_conf *access_of_interface(const struct bss *bss, const char *interface,
						     bool *is_local)
{
	const struct admit *a = bss->a;
	struct interface_name bridge = { 0 };

	*is_local = a->io.find_interface(a->io.context, interface, &bridge);
	FOR_EACH(access, mag_conf(a->mag)->access) {
		if (!access->interface || naming_of(access, bss->path) == NOT_NAMED)
			continue;
		if (strcmp(access->interface, interface) == 0 ||
		    strcmp(access->interface, bridge.s) == 0)
			return access;
	}
	return NULL;
}

/*
 * For when the interfaces tell nothing. It is the access that names the socket outright. Else it is
 * the only one that names its folder, if the frames come by a way that cannot be seen from here:
 * from another namespace, or in a tunnel.
 */
static const struct access_conf *access_by_name(const struct bss *bss, bool is_local)
{
	const struct access_conf *by_folder = NULL;
	unsigned folders = 0;

	FOR_EACH(access, mag_conf(bss->a->mag)->access) {
		enum naming naming = naming_of(access, bss->path);
		bool is_way_hidden = !is_local || !access->interface;

		if (naming == NAMED_OUTRIGHT)
			return access;
		if (naming == NAMED_BY_FOLDER && is_way_hidden) {
			by_folder = access;
			folders++;
		}
	}
	return folders == 1 ? by_folder : NULL;
}

static bool takes_tag(const struct access_conf *access, uint32_t vlan)
{
	FOR_EACH(served, access->vlans)
		if (*served == vlan)
			return true;
	return false;
}

/* A policy may leave the station to its own frames or to RADIUS, or serve nobody on its VLAN. */
static struct placement place_on(const struct bss *bss, const struct access_conf *access,
				 uint32_t vlan)
{
	if (!access)
		return (struct placement){ 0 };
	if (access_ssid_rule(access, bss->ssid) == SSID_LEFT_TO_VLANS)
		return (struct placement){ .is_left_to_vlans = true };
	if (!vlan || !takes_tag(access, vlan))
		return (struct placement){ .access = access };
	if (access_admit_on(access, vlan) == ADMIT_HOSTAPD)
		return (struct placement){ .access = access, .vlan = (uint16_t)vlan };
	return (struct placement){ .on_unserved_vlan =
					   access_admit_on(access, vlan) == ADMIT_NONE };
}

static const struct access_conf *access_of_bss(const struct bss *bss)
{
	bool is_local;
	const struct access_conf *access = access_of_interface(bss, bss->interface.s, &is_local);

	return access ? access : access_by_name(bss, is_local);
}

struct placement placement_of(const struct bss *bss, uint32_t vlan)
{
	const struct access_conf *of_bss = access_of_bss(bss);
	const struct access_conf *of_vlan;
	char vlan_interface[2 * IF_NAMESIZE];
	bool is_vlan_local;

	if (!vlan)
		return place_on(bss, of_bss, 0);
	/* hostapd gives each VLAN an interface of its own, and with per_sta_vif each station. */
	snprintf(vlan_interface, sizeof(vlan_interface), "%s.%u", bss->interface.s, vlan);
	of_vlan = access_of_interface(bss, vlan_interface, &is_vlan_local);
	if (of_vlan)
		return place_on(bss, of_vlan, vlan);
	/* That interface is here and leads to no access, so the frames could only come tagged. */
	if (of_bss && is_vlan_local && !takes_tag(of_bss, vlan))
		return (struct placement){ .on_unserved_vlan = true };
	return place_on(bss, of_bss, vlan);
}
