# Stands in for OpenWrt's /etc/rc.common, with as much of UCI and procd as apctl's init script uses.
#   busybox ash rc_common.sh INIT_SCRIPT UCI_FILE start|stop [SECTION]
# `start` prints the parameters that procd would be given, one line each, with tabs between the words.

init_script=$1 uci_file=$2 action=$3
shift 3

# A UCI file is a shell script that calls these three.
config() {
	_section=$2
	_sections="$_sections $2"
	option TYPE "$1"
}
option() { eval "CONFIG_${_section}_$1=\$2"; }
list() { eval "CONFIG_${_section}_$1=\"\${CONFIG_${_section}_$1:+\$CONFIG_${_section}_$1 }\$2\""; }

config_load() {
	_sections=
	. "$uci_file"
}
config_get() { eval "$1=\${CONFIG_$2_$3:-\$4}"; }
config_get_bool() {
	config_get _value "$2" "$3" "$4"
	case $_value in
	1 | on | true | yes | enabled) eval "$1=1" ;;
	0 | off | false | no | disabled) eval "$1=0" ;;
	*) eval "$1=\$4" ;;
	esac
}
config_foreach() {
	local _function=$1 _wanted=$2 _each _type
	shift 2
	for _each in $_sections; do
		config_get _type "$_each" TYPE
		[ "$_type" != "$_wanted" ] || "$_function" "$_each" "$@"
	done
}

_print() { (IFS=$'\t' && printf '%s\n' "$*"); }
procd_open_instance() { _print instance "$1"; }
procd_set_param() { _print "$@"; }
procd_append_param() { _print "$@"; }
procd_close_instance() { :; }
procd_add_reload_trigger() { :; }

. "$init_script"
case $action in
start) start_service "$@" && service_triggers ;;
stop) stop_service "$@" && service_stopped ;;
esac
