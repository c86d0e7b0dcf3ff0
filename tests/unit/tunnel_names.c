/* The names of the tunnels, on which scripts rely. */
#include "mag/control/commands.h"
#include "tests/unit/unit.h"

TEST(every_tunnel_has_both_names)
{
	for (enum dp_encap encap = 0; encap < ENCAP_COUNT; encap++) {
		assert_non_null(tunnel_name(encap)->word);
		assert_non_null(tunnel_name(encap)->on_the_wire);
	}
}

TEST(the_words_in_json_stay_as_they_are)
{
	assert_string_equal(tunnel_name(DP_GRE)->word, "gre");
	assert_string_equal(tunnel_name(DP_GRE_NO_KEY)->word, "gre-without-key");
	assert_string_equal(tunnel_name(DP_IP_IN_IP)->word, "ip");
	assert_string_equal(tunnel_name(DP_UDP)->word, "udp");
	assert_string_equal(tunnel_name(DP_GTP)->word, "gtp");
}

int main(void)
{
	RUN_TESTS(CASE(every_tunnel_has_both_names), CASE(the_words_in_json_stay_as_they_are));
}
