package config

import (
	"errors"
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
