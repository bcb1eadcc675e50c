#!/bin/bash
# Unpacks Debian's arm64 Python for `make test-aarch64`. It needs no root, and installs nothing on the system.
#
#   bash tools/arm64_python.sh FOLDER
#
# FOLDER/python then runs it under qemu, with the packages in FOLDER/site. FOLDER/include has its headers, and
# FOLDER/version its version.
set -euo pipefail
folder=$(realpath -m "$1")
apt=$folder/apt root=$folder/root

rm -rf "$apt" "$root" "$folder/include"
mkdir -p "$apt/lists/partial" "$apt/archives/partial" "$root"
touch "$apt/status"
# With a state of its own, apt sees an empty arm64 system, and so fetches every dependency.
options=(-qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o APT::Sandbox::User="$(id -un)"
         -o Dir::State="$apt" -o Dir::State::status="$apt/status" -o Dir::Cache="$apt")
apt-get "${options[@]}" update
apt-get "${options[@]}" install --download-only --no-install-recommends python3 libstdc++6
(cd "$apt/archives" && name=$(echo libpython3.*-stdlib_*) && apt-get "${options[@]}" download "${name%%-*}-dev")
for package in "$apt"/archives/*.deb; do
    dpkg-deb --extract "$package" "$root"
done
rm -r "$apt"
[ -e "$root/lib" ] || ln -s usr/lib "$root/lib"

name=$(readlink "$root/usr/bin/python3")
echo "${name#python}" > "$folder/version"
cp -rL "$root/usr/include/$name" "$folder/include"
cp "$root/usr/include/aarch64-linux-gnu/$name/pyconfig.h" "$folder/include"
mkdir -p "$root/usr/lib/python3/dist-packages"
echo "$folder/site" > "$root/usr/lib/python3/dist-packages/site.pth"

# With -0 this script is sys.executable, so that Python can start Python. The CPU has nothing beyond ARMv8.0.
cat > "$folder/python" <<END
#!/bin/sh
PYTHONHOME="$root/usr" exec qemu-aarch64 -cpu "\${QEMU_CPU:-cortex-a72}" -L "$root" -0 "\$0" "$root/usr/bin/$name" "\$@"
END
chmod +x "$folder/python"
