package config

import (
	"errors"
	"strings"
	"testing"
)

func TestZeroMQEndpoints(t *testing.T) {
	for text, valid := range map[string]bool{
		"": true, "tcp://127.0.0.1:28332": true, "tcp://*:28332": true, "tcp://[::1]:0": true, "tcp://localhost:1": true,
		"127.0.0.1:28332": false, "tcp://127.0.0.1": false, "tcp://:1": false, "tcp://a:65536": false, "ipc:///tmp/a": false, "tcp://a/b:1": false,
	} {
		for _, name := range []string{"zmqpubhashblock", "zmqpubrawblock", "zmqpubhashtx", "zmqpubrawtx"} {
			s := Defaults(Full)
			*map[string]*string{
				"zmqpubhashblock": &s.ZMQPubHashBlock, "zmqpubrawblock": &s.ZMQPubRawBlock, "zmqpubhashtx": &s.ZMQPubHashTx, "zmqpubrawtx": &s.ZMQPubRawTx,
			}[name] = text
			err := s.Check()
			if wrong, refused := errors.AsType[*SettingError](err); refused == valid || refused && wrong.Name != name {
				t.Errorf("--%s %q gives %v", name, text, err)
			}
		}
	}
}

func TestElectrumAddress(t *testing.T) {
	for text, valid := range map[string]bool{
		"": true, "127.0.0.1:60401": true, "localhost:0": true, "[::1]:1": true, "60401": false, "127.0.0.1": false, "127.0.0.1:65536": false,
	} {
		for _, role := range []Role{Full, Light} {
			s := Defaults(role)
			s.Electrum = text
			err := s.Check()
			if wrong, refused := errors.AsType[*SettingError](err); refused == valid || refused && wrong.Name != "electrum" {
				t.Errorf("%s --electrum %q gives %v", role, text, err)
			}
		}
	}
}

func TestListenTakesTheFormOfRPCListen(t *testing.T) {
	for text, want := range map[string]string{
		"127.0.0.1:0": "/ip4/127.0.0.1/tcp/0", "localhost:7": "/ip4/127.0.0.1/tcp/7", "[::1]:7": "/ip6/::1/tcp/7",
		":7": "/ip4/0.0.0.0/tcp/7", "[::]:7": "/ip6/::/tcp/7", "/ip4/127.0.0.1/tcp/7": "/ip4/127.0.0.1/tcp/7",
		"7": "", "": "", "127.0.0.1": "", "127.0.0.1:65536": "", "host.invalid:7": "", "/ip4/127.0.0.1/udp/7": "", "/dns4/localhost/tcp/7": "",
	} {
		s := Defaults(Full)
		s.Listen = []string{text}
		if err := s.Check(); (err == nil) != (strings.Contains(want, "127.") || strings.Contains(want, "::1")) {
			t.Errorf("on regtest, %q gives %v", text, err)
		}
		s.Network.Regtest = false
		if got, err := s.ParseListen(text); got.String() != want || (err == nil) != (want != "") {
			t.Errorf("%q gives %v, %v", text, got, err)
		}
	}
}

func TestAPeerThatCannotBeDialledIsNamed(t *testing.T) {
	for text, want := range map[string][2]bool{ // directly, and through a proxy
		"/ip4/127.0.0.1/tcp/1": {true, true}, "/ip6/::1/tcp/1": {true, true}, "/dns4/a.invalid/tcp/1": {true, true}, "/dns/a.onion/tcp/1": {true, true},
		"/dnsaddr/a.invalid": {true, false},
		"/ip4/127.0.0.1":     {}, "/ip4/127.0.0.1/udp/1/quic-v1": {}, "/ip4/127.0.0.1/tcp/1/ws": {}, "/ip4/0.0.0.0/tcp/1": {}, "/ip4/127.0.0.1/tcp/0": {}, "": {},
	} {
		for i, proxy := range []string{"", "127.0.0.1:9050"} {
			s := Defaults(Light)
			s.Proxy, s.Listen, s.Connect = proxy, nil, []string{text + "/p2p/12D3KooWD3eckifWpRn9wQpMG9R9hX3sD158z7EqHWmweQAJU5SA"}
			if fine := s.Check() == nil && s.Warnings() == nil; fine != want[i] {
				t.Errorf("%s with the proxy %q gives %v and %q", text, proxy, s.Check(), s.Warnings())
			}
		}
	}
}

func TestAnAddressIsNeverTakenForAnother(t *testing.T) {
	for text, want := range map[string][2]bool{ // as --miningaddr, and as one of btcd's types
		"bcrt1qw508d6qejxtdg4y5r3zarvary0c5xw7kygt080":                       {true, true},
		"bcrt1pqqqsyqcyq5rqwzqfpg9scrgwpugpzysnrp2g38":                       {true, false},
		"0279be667ef9dcbbac55a06295ce870b07029bfcdb2dce28d959f2815b16f81798": {},
	} {
		s := Defaults(Full)
		s.MiningAddr = text
		if _, err := s.Network.ParseAddress(text); [2]bool{s.Check() == nil, err == nil} != want {
			t.Errorf("%s gives %v, and %v", text, s.Check(), err)
		}
	}
}
