#include "lib/pco/pco.h"

#include <openssl/evp.h>

#define PCO_PPP 0x80	 /* the first octet: the extension bit, and PPP as the protocol */
#define PPP_HEADER_LEN 4 /* code, identifier and length */
#define IPCP_OPTION_HEADER_LEN 2

/* A PCO is a list of items, each with one of these identifiers, a length and contents. */
enum pco_id {
	ID_PCSCF6 = 0x0001,
	ID_DNS6 = 0x0003,
	ID_BY_DHCP4 = 0x000b,
	ID_PCSCF4 = 0x000c,
	ID_DNS4 = 0x000d,
	ID_MTU4 = 0x0010,
	ID_IPCP = 0x8021,
	ID_PAP = 0xc023,
	ID_CHAP = 0xc223,
};

enum { IPCP_REQUEST = 1, IPCP_ACK, IPCP_NAK, IPCP_REJECT };
enum { IPCP_ADDRESS = 3, IPCP_DNS1 = 129, IPCP_DNS2 = 131 };
enum { PAP_REQUEST = 1, PAP_ACK };
enum { CHAP_CHALLENGE = 1, CHAP_RESPONSE, CHAP_SUCCESS };

/* clang-format off */
static const uint8_t ipcp_dns[] = {
	IPCP_REQUEST, 0, 0, 16,		/* identifier 0, 16 octets */
	IPCP_DNS1, 6, 0, 0, 0, 0,	/* 0.0.0.0 asks the peer to name a server */
	IPCP_DNS2, 6, 0, 0, 0, 0,
};
/* clang-format on */

const struct bytes pco_ipcp_dns_request = { .at = ipcp_dns, .len = sizeof(ipcp_dns) };

/* A packet of IPCP, PAP or CHAP. If it is cut short, `data` is bad. */
struct ppp {
	uint8_t code;
	uint8_t id;
	struct rd data;
};

static struct ppp read_ppp(struct bytes packet)
{
	struct rd r = rd_of(packet);
	struct ppp ppp;

	ppp.code = rd_u8(&r);
	ppp.id = rd_u8(&r);
	ppp.data = rd_of(rd_tlv_value(&r, rd_u16(&r), PPP_HEADER_LEN));
	ppp.data.bad = r.bad;
	return ppp;
}

static void write_item(struct wr *w, enum pco_id id, struct bytes contents)
{
	wr_u16(w, id);
	wr_counted(w, contents);
}

/* Writes an item that is one PPP packet around `data`. */
static void write_ppp(struct wr *w, enum pco_id protocol, uint8_t code, uint8_t id,
		      const struct wr *data)
{
	size_t len = PPP_HEADER_LEN + data->len;

	wr_u16(w, protocol);
	wr_u8(w, (uint8_t)len);
	wr_u8(w, code);
	wr_u8(w, id);
	wr_u16(w, (uint16_t)len);
	wr_bytes(w, wr_written(data));
	if (data->bad || len > UINT8_MAX)
		w->bad = true;
}

bool pco_chap_response(const struct pco_request *request, struct bytes secret, uint8_t response[16])
{
	EVP_MD_CTX *md = EVP_MD_CTX_new();
	bool done = md && EVP_DigestInit(md, EVP_md5()) &&
		    EVP_DigestUpdate(md, &request->auth_id, 1) &&
		    EVP_DigestUpdate(md, secret.at, secret.len) &&
		    EVP_DigestUpdate(md, request->challenge.at, request->challenge.len) &&
		    EVP_DigestFinal(md, response, NULL);

	EVP_MD_CTX_free(md);
	return done;
}

static void write_chap(struct wr *w, uint8_t code, const struct pco_request *request,
		       struct bytes value)
{
	uint8_t buffer[UINT8_MAX];
	struct wr data = WR_OF(buffer);

	wr_counted(&data, value);
	wr_bytes(&data, request->username);
	write_ppp(w, ID_CHAP, code, request->auth_id, &data);
}

static void write_pap(struct wr *w, const struct pco_request *request)
{
	uint8_t buffer[UINT8_MAX];
	struct wr data = WR_OF(buffer);

	wr_counted(&data, request->username);
	wr_counted(&data, request->password);
	write_ppp(w, ID_PAP, PAP_REQUEST, request->auth_id, &data);
}

/* An empty item asks for a parameter. */
static void ask_if(bool wanted, struct wr *w, enum pco_id id)
{
	if (wanted)
		write_item(w, id, (struct bytes){ 0 });
}

void pco_write_request(struct wr *w, const struct pco_request *request)
{
	wr_u8(w, PCO_PPP);
	if (request->auth == PPP_AUTH_PAP) {
		write_pap(w, request);
	} else if (request->auth == PPP_AUTH_CHAP) {
		/* The PDN-GW has no round trip to challenge in, so both halves are sent. */
		write_chap(w, CHAP_CHALLENGE, request, request->challenge);
		write_chap(w, CHAP_RESPONSE, request, request->response);
	}
	for (size_t i = 0; i < request->ipcp_count; i++)
		write_item(w, ID_IPCP, request->ipcp[i]);
	ask_if(request->dns4, w, ID_DNS4);
	ask_if(request->dns6, w, ID_DNS6);
	ask_if(request->pcscf4, w, ID_PCSCF4);
	ask_if(request->pcscf6, w, ID_PCSCF6);
	ask_if(request->mtu4, w, ID_MTU4);
	ask_if(request->by_dhcp4, w, ID_BY_DHCP4);
}

/* PAP's and CHAP's other packets hold no credentials, and are skipped. */
static bool read_credentials(enum pco_id id, struct bytes contents, struct pco_request *request)
{
	struct ppp ppp = read_ppp(contents);
	struct rd *data = &ppp.data;

	if (id == ID_PAP && ppp.code == PAP_REQUEST) {
		request->auth = PPP_AUTH_PAP;
		request->auth_id = ppp.id;
		request->username = rd_bytes(data, rd_u8(data));
		request->password = rd_bytes(data, rd_u8(data));
	} else if (id == ID_CHAP && ppp.code == CHAP_CHALLENGE) {
		request->challenge = rd_bytes(data, rd_u8(data));
	} else if (id == ID_CHAP && ppp.code == CHAP_RESPONSE) {
		request->auth = PPP_AUTH_CHAP;
		request->auth_id = ppp.id;
		request->response = rd_bytes(data, rd_u8(data));
		request->username = rd_rest(data);
	}
	return !data->bad;
}

static bool next_item(struct rd *r, enum pco_id *id, struct bytes *contents)
{
	if (r->left == 0)
		return false;
	*id = rd_u16(r);
	*contents = rd_bytes(r, rd_u8(r));
	return !r->bad;
}

static bool read_request_item(enum pco_id id, struct bytes contents, struct pco_request *request)
{
	switch (id) {
	case ID_PAP:
	case ID_CHAP:
		return read_credentials(id, contents, request);
	case ID_IPCP:
		if (request->ipcp_count < PCO_IPCP_MAX)
			request->ipcp[request->ipcp_count++] = contents;
		break;
	case ID_DNS4:
		request->dns4 = true;
		break;
	case ID_DNS6:
		request->dns6 = true;
		break;
	case ID_PCSCF4:
		request->pcscf4 = true;
		break;
	case ID_PCSCF6:
		request->pcscf6 = true;
		break;
	case ID_MTU4:
		request->mtu4 = true;
		break;
	case ID_BY_DHCP4:
		request->by_dhcp4 = true;
		break;
	default:
		break;
	}
	return true;
}

bool pco_read_request(struct bytes pco, struct pco_request *request)
{
	struct rd r = rd_of(pco);
	struct bytes contents;
	enum pco_id id;

	*request = (struct pco_request){ 0 };
	rd_skip(&r, 1); /* PCO_PPP */
	while (next_item(&r, &id, &contents))
		if (!read_request_item(id, contents, request))
			return false;
	return !r.bad;
}

static bool next_ipcp_option(struct rd *r, uint8_t *type, struct bytes *value)
{
	if (r->left == 0)
		return false;
	*type = rd_u8(r);
	*value = rd_tlv_value(r, rd_u8(r), IPCP_OPTION_HEADER_LEN);
	return !r->bad;
}

/* 0 for an option that is not supported, or has no value to give. */
static ip4_t ipcp_value(uint8_t type, const struct host_params *params, ip4_t address)
{
	switch (type) {
	case IPCP_ADDRESS:
		return address;
	case IPCP_DNS1:
		return params->dns4.at[0];
	case IPCP_DNS2:
		return params->dns4.at[1];
	default:
		return 0;
	}
}

/* The code of the packet in which an option is answered. */
static uint8_t ipcp_verdict(struct bytes asked, ip4_t ours)
{
	if (!ours || asked.len != sizeof(ours))
		return IPCP_REJECT;
	return bytes_equal(asked, bytes_of(&ours, sizeof(ours))) ? IPCP_ACK : IPCP_NAK;
}

/* Writes the packet with this code, if any option belongs in it. */
static void answer_ipcp(struct wr *w, uint8_t code, struct ppp request,
			const struct host_params *params, ip4_t address)
{
	uint8_t buffer[UINT8_MAX];
	struct wr data = WR_OF(buffer);
	struct bytes asked;
	uint8_t type;

	while (next_ipcp_option(&request.data, &type, &asked)) {
		ip4_t ours = ipcp_value(type, params, address);

		if (ipcp_verdict(asked, ours) != code)
			continue;
		wr_u8(&data, type);
		wr_u8(&data, (uint8_t)(IPCP_OPTION_HEADER_LEN + asked.len));
		if (code == IPCP_NAK)
			wr_ip4(&data, ours);
		else
			wr_bytes(&data, asked);
	}
	if (data.len > 0)
		write_ppp(w, ID_IPCP, code, request.id, &data);
}

/* Each server gets an item of its own. */
static void write_servers(struct wr *w, enum pco_id id, struct bytes list, size_t address_len)
{
	struct rd r = rd_of(list);

	while (r.left > 0)
		write_item(w, id, rd_bytes(&r, address_len));
}

static void acknowledge_credentials(struct wr *w, const struct pco_request *request)
{
	uint8_t buffer[1];
	struct wr data = WR_OF(buffer);

	/* Neither packet has a message. Only PAP says so with a length. */
	if (request->auth == PPP_AUTH_CHAP) {
		write_ppp(w, ID_CHAP, CHAP_SUCCESS, request->auth_id, &data);
	} else if (request->auth == PPP_AUTH_PAP) {
		wr_u8(&data, 0);
		write_ppp(w, ID_PAP, PAP_ACK, request->auth_id, &data);
	}
}

void pco_write_answer(struct wr *w, const struct pco_request *request,
		      const struct host_params *params, ip4_t address)
{
	const uint16_t mtu_be = htons(params->mtu4);

	wr_u8(w, PCO_PPP);
	acknowledge_credentials(w, request);
	for (size_t i = 0; i < request->ipcp_count; i++) {
		struct ppp ipcp = read_ppp(request->ipcp[i]);

		if (ipcp.code != IPCP_REQUEST)
			continue;
		answer_ipcp(w, IPCP_ACK, ipcp, params, address);
		answer_ipcp(w, IPCP_NAK, ipcp, params, address);
		answer_ipcp(w, IPCP_REJECT, ipcp, params, address);
	}
	if (request->dns4)
		write_servers(w, ID_DNS4, ip4_servers_bytes(&params->dns4), sizeof(ip4_t));
	if (request->dns6)
		write_servers(w, ID_DNS6, ip6_servers_bytes(&params->dns6),
			      sizeof(struct in6_addr));
	if (request->pcscf4)
		write_servers(w, ID_PCSCF4, ip4_servers_bytes(&params->pcscf4), sizeof(ip4_t));
	if (request->pcscf6)
		write_servers(w, ID_PCSCF6, ip6_servers_bytes(&params->pcscf6),
			      sizeof(struct in6_addr));
	if (request->mtu4 && params->mtu4)
		write_item(w, ID_MTU4, bytes_of(&mtu_be, sizeof(mtu_be)));
}

static void read_ipcp_answer(struct ppp ipcp, struct host_params *params)
{
	struct bytes value;
	uint8_t type;

	if (ipcp.code != IPCP_ACK && ipcp.code != IPCP_NAK)
		return;
	while (next_ipcp_option(&ipcp.data, &type, &value))
		if (type == IPCP_DNS1 || type == IPCP_DNS2)
			ip4_servers_read(&params->dns4, value);
}

static void read_answer_item(enum pco_id id, struct bytes contents, struct host_params *params)
{
	switch (id) {
	case ID_DNS4:
		ip4_servers_read(&params->dns4, contents);
		break;
	case ID_DNS6:
		ip6_servers_read(&params->dns6, contents);
		break;
	case ID_PCSCF4:
		ip4_servers_read(&params->pcscf4, contents);
		break;
	case ID_PCSCF6:
		ip6_servers_read(&params->pcscf6, contents);
		break;
	case ID_MTU4:
		if (contents.len == sizeof(params->mtu4))
			params->mtu4 = load_be16(contents.at);
		break;
	case ID_IPCP:
		read_ipcp_answer(read_ppp(contents), params);
		break;
	default:
		break;
	}
}

bool pco_read_answer(struct bytes pco, struct host_params *params)
{
	struct rd r = rd_of(pco);
	struct bytes contents;
	enum pco_id id;

	rd_skip(&r, 1); /* PCO_PPP */
	while (next_item(&r, &id, &contents))
		read_answer_item(id, contents, params);
	return !r.bad;
}
