/*
 * The first UE's interface. It is read only while the UE is active, so at other times its queue in
 * the kernel holds the uplink, as a modem's buffer would.
 */
#include <errno.h>
#include <fcntl.h>
#include <linux/if_tun.h>
#include <netinet/icmp6.h>
#include <sched.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "lib/base/datagram.h"
#include "lib/base/packet.h"
#include "lib/tunnel/host/netlink.h"
#include "lma-stub/mme/mme.h"

#define MTU 1400 /* which fits both tunnels on Ethernet, over either family */
#define QUEUE_PACKETS 4096
#define ND_HOP_LIMIT 255
#define INTERFACE_ID_AT 8

static struct {
	bool is_open;
	ev_io readable;
	struct netlink netlink; /* into the interface's namespace */
	uint32_t ifindex;
	bool must_solicit; /* a router, once the UE is active */
} tun;

static uint8_t packet[DATAGRAM_MAX];

/* A UE must take the interface identifier of this address from the network (TS 23.401 5.3.1.2). */
static struct ipaddr link_local_of(const struct ue *ue)
{
	struct in6_addr address = { .s6_addr = { 0xfe, 0x80 } };

	memcpy(address.s6_addr + INTERFACE_ID_AT, ue->paa.prefix.s6_addr + INTERFACE_ID_AT,
	       sizeof(address) - INTERFACE_ID_AT);
	return ipaddr_v6(&address);
}

/* The kernel has not seen the link go down, so it would not ask again by itself. */
static void solicit_router(const struct ue *ue)
{
	static const struct in6_addr all_routers = { .s6_addr = { 0xff, 0x02, [15] = 0x02 } };
	const uint8_t solicitation[sizeof(struct nd_router_solicit)] = { ND_ROUTER_SOLICIT };
	struct ipaddr from = link_local_of(ue);
	struct ipaddr to = ipaddr_v6(&all_routers);
	struct wr w = WR_OF(packet);

	put_icmp(&w, &from, &to, ND_HOP_LIMIT, bytes_of(solicitation, sizeof(solicitation)));
	enodeb_send(ue, wr_written(&w));
}

void tun_follow_ue(void)
{
	const struct ue *ue = &mme.ues[0];
	bool is_free = ue->procedure == PROCEDURE_NONE;
	bool keeps_its_radio = is_free || ue->procedure == PROCEDURE_HANDOVER;
	bool may_send = ue->state == UE_ACTIVE && keeps_its_radio;
	bool may_wake = ue->state == UE_IDLE && is_free;

	if (may_send && tun.must_solicit) {
		tun.must_solicit = false;
		solicit_router(ue);
	}
	if (may_send || may_wake)
		ev_io_start(mme.loop, &tun.readable);
	else
		ev_io_stop(mme.loop, &tun.readable);
}

static void on_readable(struct ev_loop *loop UNUSED, ev_io *io, int events UNUSED)
{
	struct ue *ue = &mme.ues[0];

	if (ue->state == UE_IDLE) {
		procedure_start(ue, PROCEDURE_SERVICE_REQUEST);
		return;
	}
	for (int i = 0; i < DATAGRAM_BATCH; i++) {
		ssize_t len = read(io->fd, packet, sizeof(packet));

		if (len < 0 && errno == EBADFD)
			die("the interface %s was deleted", mme.plan.tun);
		if (len < 0)
			return;
		enodeb_send(ue, bytes_of(packet, (size_t)len));
	}
}

void tun_deliver(struct bytes ip)
{
	if (tun.is_open && write(tun.readable.fd, ip.at, ip.len) < 0)
		log_warning("%s: %s", mme.plan.tun, strerror(errno));
}

static void add_address(struct ipaddr address, uint8_t len)
{
	struct prefix prefix = { .addr = address, .len = len };
	int rc = address_add(&tun.netlink, tun.ifindex, &prefix);

	if (rc < 0)
		log_warning("cannot give %s the address %s: %s", mme.plan.tun,
			    ipaddr_text(&address).s, strerror(-rc));
}

void tun_configure(bool is_handover)
{
	const struct ue *ue = &mme.ues[0];

	/* What waits in the queue is from an earlier session, unless this one continues that. */
	for (int i = 0; i < QUEUE_PACKETS && !is_handover; i++)
		if (read(tun.readable.fd, packet, sizeof(packet)) < 0)
			break;
	if (ue->paa.ipv4)
		add_address(ipaddr_v4(ue->paa.ipv4), 32);
	tun.must_solicit = ue->paa.families & PDN_IPV6;
	if (tun.must_solicit)
		add_address(link_local_of(ue), 64);
}

static bool set_mtu_and_queue(struct ifreq *request)
{
	int fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	bool is_set;

	if (fd < 0)
		return false;
	request->ifr_mtu = MTU;
	is_set = ioctl(fd, SIOCSIFMTU, request) == 0;
	request->ifr_qlen = QUEUE_PACKETS;
	is_set = is_set && ioctl(fd, SIOCSIFTXQLEN, request) == 0;
	close(fd);
	return is_set;
}

static void create_interface(void)
{
	struct ifreq request = { .ifr_flags = (short)(IFF_TUN | IFF_NO_PI | IFF_TUN_EXCL) };
	int fd = open("/dev/net/tun", O_RDWR | O_NONBLOCK | O_CLOEXEC);
	int rc;

	snprintf(request.ifr_name, sizeof(request.ifr_name), "%s", mme.plan.tun);
	if (fd < 0 || ioctl(fd, TUNSETIFF, &request) < 0 || !set_mtu_and_queue(&request))
		die("cannot create the interface %s: %s", mme.plan.tun, strerror(errno));
	tun.ifindex = if_nametoindex(request.ifr_name);
	rc = netlink_open(&tun.netlink);
	if (rc == 0)
		rc = link_set_up(&tun.netlink, tun.ifindex);
	if (rc < 0)
		die("cannot set up %s: %s", mme.plan.tun, strerror(-rc));
	ev_io_init(&tun.readable, on_readable, fd, EV_READ);
	tun.is_open = true;
}

/* Descriptors stay with the namespace that they were opened in. */
static void create_interface_in(const char *netns)
{
	int home = open("/proc/self/ns/net", O_RDONLY | O_CLOEXEC);
	char path[PATH_MAX];
	int there;

	snprintf(path, sizeof(path), "/run/netns/%s", netns);
	there = open(path, O_RDONLY | O_CLOEXEC);
	if (home < 0 || there < 0 || setns(there, CLONE_NEWNET) < 0)
		die("cannot enter the network namespace %s: %s", netns, strerror(errno));
	create_interface();
	if (setns(home, CLONE_NEWNET) < 0)
		die("cannot leave the network namespace %s: %s", netns, strerror(errno));
	close(there);
	close(home);
}

void tun_open(void)
{
	if (mme.plan.netns)
		create_interface_in(mme.plan.netns);
	else
		create_interface();
}

void tun_close(void)
{
	if (!tun.is_open)
		return;
	ev_io_stop(mme.loop, &tun.readable);
	close(tun.readable.fd);
	netlink_close(&tun.netlink);
}
