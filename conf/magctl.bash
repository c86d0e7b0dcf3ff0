# Completion for magctl.
# shellcheck shell=bash

_magctl_options() {
	case $1 in
	sessions) echo --apn --state --gateway --interface ;;
	trace) echo --pcap --count ;;
	events | top) echo --count ;;
	counters) echo --describe ;;
	attach)
		echo --nai --imsi --apn --pdn-type --access-type --interface --handover --deferred \
			--ipv4 --ipv6-prefix --no-wait
		;;
	detach) echo --apn ;;
	probe) echo --nai --imsi --apn --ping ;;
	revoke) echo --realm --apn --ipv4-only --cause ;;
	bearer) echo --apn --filter --qci --ebi --delete ;;
	drain) echo --off ;;
	reload) echo --dry-run ;;
	esac
}

_magctl() {
	local commands=(status sessions show trace events top counters attach detach gateways probe
		revoke bearer drain reload help)
	local typed=${COMP_WORDS[COMP_CWORD]} command='' word choices
	for word in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
		[[ $command || " ${commands[*]} " != *" $word "* ]] || command=$word
	done
	case ${COMP_WORDS[COMP_CWORD - 1]} in
	-s | --socket | --pcap)
		mapfile -t COMPREPLY < <(compgen -f -- "$typed")
		return
		;;
	--pdn-type) choices='ipv4 ipv6 ipv4v6' ;;
	--state) choices='waiting registering bound deregistering failed' ;;
	*)
		choices="--socket --json --timeout --help --version $(_magctl_options "$command")"
		[[ $command ]] || choices+=" ${commands[*]}"
		;;
	esac
	mapfile -t COMPREPLY < <(compgen -W "$choices" -- "$typed")
}

complete -o filenames -F _magctl magctl
