package node_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/daemon/rpc"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/node"
)

func embedded(t *testing.T, role config.Role) config.Settings {
	s := config.Defaults(role)
	s.DataDir, s.Listen, s.RPCListen = t.TempDir(), nil, ""
	return s
}

func TestAStopDuringTheStartIsClean(t *testing.T) {
	ctx, stop := context.WithCancel(t.Context())
	stop()
	s := embedded(t, config.Full)
	s.RPCListen, s.Electrum, s.ZMQPubHashTx = "localhost:0", "localhost:0", "tcp://localhost:0"
	n, err := node.Start(ctx, s, nil)
	if n == nil {
		t.Fatalf("there is no node, and the error is %v", err)
	}
	Check(n.Wait())

	taken := Must(new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0"))
	defer func() { Check(taken.Close()) }()
	s.RPCListen = taken.Addr().String()
	if _, err := node.Start(ctx, s, nil); !strings.Contains(fmt.Sprint(err), "--rpclisten") {
		t.Errorf("a start that fails gives %v", err)
	}
}

func TestANodeWithoutRPCLeavesNoAddressOfAnEarlierRun(t *testing.T) {
	s := embedded(t, config.Light)
	Must(rpc.Advertise(s.DataDir, "127.0.0.1:1")) // as a kill leaves it
	n := Must(node.Start(t.Context(), s, nil))
	if _, err := rpc.Discover(s.DataDir); !errors.Is(err, os.ErrNotExist) || n.RPCAddress() != "" {
		t.Errorf("sparctl would get %v, and the address is %q", err, n.RPCAddress())
	}
	n.Stop()
	Check(n.Wait())
}

func TestWhatAProgramLeavesOutIsNamed(t *testing.T) {
	for name, omit := range map[string]func(*config.Settings){
		"datadir": func(s *config.Settings) { s.DataDir = "" },
		"network": func(s *config.Settings) { s.Network = nil },
		"role":    func(s *config.Settings) { s.Role = "" },
	} {
		s := embedded(t, config.Light)
		omit(&s)
		_, err := node.Start(t.Context(), s, nil)
		if wrong, ok := errors.AsType[*config.SettingError](err); !ok || wrong.Name != name {
			t.Errorf("without %s: %v", name, err)
		}
	}
}

func TestAFolderOnAMissingDiskIsNamed(t *testing.T) {
	s := embedded(t, config.Full)
	link, disk := filepath.Join(s.DataDir, "spar"), filepath.Join(t.TempDir(), "disk")
	Need(t, os.Symlink(disk, link))
	for _, s.DataDir = range []string{link, filepath.Join(link, "regtest", "full")} {
		if _, err := node.Start(t.Context(), s, nil); !strings.Contains(fmt.Sprint(err), link+" is a link to "+disk+", which is missing; mount") {
			t.Errorf("%s gives %v", s.DataDir, err)
		}
	}
}
