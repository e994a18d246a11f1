package config

import (
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	. "github.com/spar-node/spar/internal/test/testkit"
)

func FuzzNetworkFile(f *testing.F) {
	f.Add(Must(os.ReadFile(filepath.Join(Root(), "contrib", "network.toml"))))
	f.Add([]byte("\xff\xfen\x00=\x001\x00"))
	f.Add([]byte("name = 'a'\r\nbootstrap = [['x'], {a = 1}]\n[port]"))
	path := filepath.Join(f.TempDir(), "network.toml")
	f.Fuzz(func(t *testing.T, text []byte) {
		Check(os.WriteFile(path, text, 0o600))
		if n, err := LoadNetwork(path); err != nil && !strings.HasPrefix(err.Error(), path) || err == nil && !strings.HasPrefix(n.ID(), n.Name) {
			t.Errorf("the error does not name the file: %v", err)
		}
	})
}

func TestWhichAddressesMayBeDialled(t *testing.T) {
	public, lan := Must(LoadNetwork(filepath.Join(Root(), "contrib", "network.toml"))), &Network{PrivateAddresses: true}
	for text, want := range map[string][3]bool{
		"127.0.0.9": {true, false, true}, "::1": {true, false, true},
		"192.168.0.1": {false, false, true}, "100.64.0.1": {false, false, true}, "fd00::1": {false, false, true},
		"203.0.113.7": {false, true, true}, "2001:db8::1": {false, true, true},
		"169.254.0.1": {}, "0.0.0.0": {}, "224.0.0.1": {}, "fe80::1": {},
	} {
		ip := netip.MustParseAddr(text)
		if got := [3]bool{Regtest().MayDial(ip), public.MayDial(ip), lan.MayDial(ip)}; got != want {
			t.Errorf("%s: %v", text, got)
		}
	}
}
