#!/bin/bash
# Installs or upgrades Volition on 64-bit Raspberry Pi OS. Each version is built in a folder of its
# own, and only then does the link `current` move to it.
set -euo pipefail
umask 022

usage="usage: sudo systemd/install.sh [--extras A,B] [--kiosk] [--prefix DIR [--user NAME]]
  --extras A,B  optional parts, such as tflite; later upgrades keep them
  --kiosk       show the patient's screen on the attached display; later upgrades keep it
  --prefix DIR  a trial: write only below DIR, and print system commands instead of running them
  --user NAME   in a trial, the existing user who stands in for the service's"

fail() {
    echo "install.sh: $2" >&2
    exit "$1"
}

read_options() {
    prefix='' user='' kiosk=''
    unset extras
    while (($#)); do
        case "$1 ${2+given}" in
        "--extras given") extras=$2 ;;
        "--kiosk "*) kiosk=yes && shift && continue ;;
        "--prefix given") prefix=$(realpath -m -- "$2") ;;
        "--user given") user=$2 ;;
        "--help "* | "-h "*) echo "$usage" && exit ;;
        *) fail 2 "$1: unknown, or lacks its value. See --help." ;;
        esac
        shift 2
    done
    if [[ $prefix ]]; then
        [[ $prefix =~ ^/[A-Za-z0-9_./-]+$ ]] ||
            fail 2 "$prefix: choose a scratch folder named with letters, digits and _.- only."
        user=${user:-$(id -un)}
        id -- "$user" &>/dev/null || fail 2 "$user: no such user. Name one that exists."
    else
        [[ ! $user ]] || fail 2 "--user needs --prefix."
        user=volition
    fi
    checkout=$(realpath "$(dirname "$0")/..")
    python=${PYTHON:-/usr/bin/python3}
    opt=$prefix/opt/volition etc=$prefix/etc/volition root=$prefix/var/lib/volition
    [[ -v extras ]] || extras=$(cat "$opt/current/extras" 2>/dev/null || true)
}

check_machine() {
    if [[ ! $prefix ]]; then
        ((EUID == 0)) || fail 2 "this needs root. Run it with sudo."
        [[ -d /run/systemd/system ]] || fail 2 "systemd is not running. For a trial, use --prefix."
        # A 32-bit Pi OS may run a 64-bit kernel, so uname cannot tell.
        [[ $(getconf LONG_BIT) == 64 ]] || fail 2 "this system is 32-bit. Install 64-bit Pi OS."
        if id "$user" &>/dev/null && [[ $(getent passwd "$user" | cut -d : -f 6) != "$root" ]]; then
            fail 2 "a login named $user exists, and the service needs that name. Rename it."
        fi
    fi
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        fail 2 "$python: not Python 3.11 or later. Use Pi OS Bookworm or Trixie."
    local extra
    for extra in ${extras//,/ }; do
        grep -q "^$extra = \[" "$checkout/pyproject.toml" ||
            fail 2 "$extra: no such extra. pyproject.toml lists them."
    done
}

# Everything that changes the machine other than by a file. A trial hands it to $TRIAL_COMMAND.
system() {
    if [[ $prefix ]]; then "${TRIAL_COMMAND:-echo}" "$@"; else "$@"; fi
}

as_service() {
    if [[ $(id -un) == "$user" ]]; then
        "$@"
    else
        setpriv --reuid "$user" --regid "$(id -g "$user")" --init-groups "$@"
    fi
}

# Takes the lock that a session holds, so that none begins until descriptor 8 is closed.
keep_sessions_out() {
    [[ -d $root ]] || return 0
    (umask 077 && as_service touch "$root/.state.lock" "$root/.session.lock") ||
        fail 1 "$root: $user cannot write there. Check its owner and the free space."
    local status=0
    exec 7<"$root/.state.lock" 8<"$root/.session.lock"
    flock 7 # the service looks at the session's lock only under this one
    flock -n 8 || status=1
    exec 7<&-
    return "$status"
}

install_packages() {
    local missing=()
    "$python" -c 'import ensurepip' 2>/dev/null || missing+=(python3-venv)
    # Another time service would be removed to make way for this one.
    [[ -e $prefix/usr/sbin/chronyd || -e $prefix/usr/sbin/ntpd ]] && own_time=yes || own_time=
    [[ $own_time || -e $prefix/lib/systemd/systemd-timesyncd ]] || missing+=(systemd-timesyncd)
    if [[ $kiosk ]]; then
        [[ -e $prefix/usr/bin/cage ]] || missing+=(cage libpam-systemd)
        [[ -e $prefix/usr/bin/chromium ]] || missing+=(chromium fonts-dejavu-core)
    fi
    if ((${#missing[@]})); then
        system apt-get update -qq
        system apt-get install -qq --no-install-recommends --no-remove "${missing[@]}"
    fi
    [[ $own_time ]] || system systemctl enable --now systemd-timesyncd
}

make_user_and_folders() {
    system systemd-sysusers "$checkout/systemd/sysusers.conf"
    [[ ! $kiosk ]] || system systemd-sysusers "$checkout/systemd/kiosk-sysusers.conf"
    local group
    group=$(id -g "$user")
    mkdir -p "$etc" "$opt/releases" "${root%/*}"
    [[ -e $etc/authorized_keys ]] || : >"$etc/authorized_keys"
    install -d -m 0700 -o "$user" -g "$group" "$root"
    # Not the service's own: with no stick in, nothing may land on the card in its place.
    install -d -m 0750 -g "$group" "$prefix/media/volition"
    [[ -e $prefix/media/volition/synced ]] ||
        install -d -m 0700 -o "$user" -g "$group" "$prefix/media/volition/synced"
}

# Without this a Pi's kernel keeps driving a pin after its process has died.
release_gpio_on_exit() {
    local config=$prefix/boot/firmware/config.txt
    local mark="# Volition: a GPIO output is let go when its process ends."
    if [[ ! -f $config ]]; then
        echo "Warning: no $config, so strict_gpiod is not set. Do not use a gpio stimulator." >&2
    elif ! grep -A 2 -xF "$mark" "$config" | grep -qx dtparam=strict_gpiod; then
        { cat "$config" && printf '\n%s\n[all]\ndtparam=strict_gpiod\n' "$mark"; } >"$config.new"
        sync "$config.new"
        mv "$config.new" "$config"
        echo "Reboot before the first session: $config has changed."
    fi
}

# stage FILE MODE DESTINATION. A release keeps its own system files, so that it can be put back.
stage() {
    mkdir -p "$new/system${3%/*}"
    sed -E -e "s#/(opt|etc|media|var/lib|usr/local/bin)/volition#$prefix&#g" \
        -e "s#^user=volition\$#user=$user#" "$checkout/systemd/$1" >"$new/system$3"
    chmod "$2" "$new/system$3"
}

build() {
    chmod 0755 "$new"
    # pip builds in place, and would leave root's files in the checkout.
    local source=$new/source package more=()
    mkdir "$source"
    cp "$checkout"/{*.py,py.typed,pyproject.toml,README.md} "$source"
    for package in "$checkout"/*/__init__.py; do cp -r "${package%/*}" "$source"; done
    [[ ! -f $etc/requirements.txt ]] || more=(-r "$etc/requirements.txt")
    "$python" -m venv "$new"
    nice "$new/bin/python" -m pip install --quiet --disable-pip-version-check --prefer-binary \
        -c "$checkout/constraints.txt" "$source${extras:+[$extras]}" "${more[@]}"
    rm -r "$source"
    echo "$extras" >"$new/extras"

    stage volition.service 0644 /etc/systemd/system/volition.service
    stage volition-kiosk.service 0644 /etc/systemd/system/volition-kiosk.service
    stage 70-volition.rules 0644 /etc/udev/rules.d/70-volition.rules
    stage sshd.conf 0644 /etc/ssh/sshd_config.d/volition.conf
    stage volition 0755 /usr/local/bin/volition
    stage volition-ssh 0755 /usr/local/sbin/volition-ssh
}

reads_device() {
    as_service "$1/bin/volition" status --root "$root" >/dev/null
}

try_release() {
    as_service "$new/bin/python" -c 'import onnxruntime, volition.runtime.session.loop'
    version=$(as_service "$new/bin/volition" --version)
    # What the old version cannot do either must not block the upgrade that may mend it.
    if [[ $old && -e $root/settings.toml ]] && reads_device "$old" 2>/dev/null; then
        reads_device "$new"
    fi
}

activate() {
    local file
    while IFS= read -r file; do
        install -D -m "$(stat -c %a "$1/system/$file")" "$1/system/$file" "$prefix/$file.new"
        sync "$prefix/$file.new"
        mv "$prefix/$file.new" "$prefix/$file"
    done < <(find "$1/system" -type f -printf '%P\n')
    ln -sfn "$1" "$opt/current.new"
    mv -T "$opt/current.new" "$opt/current"
    sync "$opt"
    system systemctl daemon-reload
}

# Runs on any failure or interruption between the start of the build and success.
undo() {
    trap '' HUP INT PIPE TERM
    set +e
    if [[ $switching && $old ]]; then
        system systemctl stop volition
        activate "$old"
        exec 8<&-
        [[ ! $was_running ]] || system systemctl start volition ||
            echo "install.sh: the old version does not start. See: journalctl -u volition" >&2
    fi
    [[ $(realpath -m "$opt/current") == "$new" ]] || rm -rf "$new"
    fail 1 "failed, for the reason above.${old:+ The old version is still installed.}"
}

switch() {
    sync -f "$new"
    if ! keep_sessions_out; then
        echo "A session has begun. Waiting for its end."
        until keep_sessions_out; do sleep 1; done
    fi
    if system systemctl is-active --quiet volition; then was_running=yes; fi
    switching=yes
    [[ ! $old ]] || system systemctl stop volition
    activate "$new"
    exec 8<&-
    system systemctl enable --quiet volition
    [[ ! $kiosk ]] || system systemctl enable --quiet volition-kiosk
    system udevadm control --reload
    system udevadm trigger --action=change --subsystem-match={usb-serial,tty,gpio}
    if system systemctl is-active --quiet ssh; then system systemctl reload ssh; fi
}

main() {
    read_options "$@"
    check_machine
    export ORT_DISABLE_TELEMETRY=1 PYTHONSAFEPATH=1
    unset PYTHONPATH
    mkdir -p "$opt"
    exec 9<"$opt"
    flock -n 9 || fail 1 "another installation is running. Wait for it."
    keep_sessions_out || fail 1 "a session is running. Try again when it has ended."
    exec 8<&-

    install_packages
    make_user_and_folders
    release_gpio_on_exit

    old=$(realpath -e "$opt/current" 2>/dev/null || true)
    switching='' was_running='' started=yes
    new=$(mktemp -d "$opt/releases/$(date -u +%Y%m%d-%H%M%S).XXX")
    trap undo EXIT
    trap 'exit 1' HUP INT PIPE TERM
    build
    try_release
    switch
    if [[ -e $root/settings.toml ]] && ! system systemctl start volition; then
        [[ ! $was_running ]] || exit 1
        started=
    fi
    trap - EXIT

    # The one before stays, since a transfer may still be running from it.
    local release
    for release in "$opt"/releases/*; do
        [[ $release -ef $new || $release -ef $old ]] || rm -rf "$release"
    done
    [[ $started ]] ||
        fail 1 "installed $version, but the service still does not start. See: journalctl -u volition"
    echo "Installed $version."
    [[ -e $root/settings.toml ]] ||
        echo "Next: sudo volition setup --help, and then: sudo systemctl start volition"
}

main "$@"
