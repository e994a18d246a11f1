package config

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

// parseLocal reads IP:PORT or localhost:PORT. It takes no name whose look-up could leave the machine.
func parseLocal(text string) (netip.AddrPort, error) {
	if port, ok := strings.CutPrefix(text, "localhost:"); ok {
		text = "127.0.0.1:" + port
	}
	return netip.ParseAddrPort(text)
}

func checkProxy(text string) error {
	if at, err := parseLocal(text); err != nil || at.Port() == 0 {
		return fmt.Errorf("%q is not IP:PORT or localhost:PORT", text)
	}
	return nil
}

// ParseListen reads an item of Listen: IP:PORT, localhost:PORT, :PORT for every interface, or a
// TCP multiaddress.
func (s *Settings) ParseListen(text string) (multiaddr.Multiaddr, error) {
	plain := text
	if strings.HasPrefix(text, ":") {
		plain = "0.0.0.0" + text
	}
	addr, err := multiaddr.NewMultiaddr(text)
	if at, plainErr := parseLocal(plain); plainErr == nil {
		addr, err = manet.FromNetAddr(net.TCPAddrFromAddrPort(at))
	}
	if err != nil || !isTCP(addr, multiaddr.P_IP4, multiaddr.P_IP6) {
		return nil, fmt.Errorf("%q is neither IP:PORT nor a TCP multiaddress such as /ip4/127.0.0.1/tcp/18444", text)
	}
	if s.Network.Regtest && !manet.IsIPLoopback(addr) {
		return nil, fmt.Errorf("%s is not loopback, which regtest stays on; define a network in a TOML file", text)
	}
	return addr, nil
}

// isTCP reports whether an address is a host of one of some kinds, and a TCP port.
func isTCP(addr multiaddr.Multiaddr, hosts ...int) bool {
	return len(addr) == 2 && slices.Contains(hosts, addr[0].Code()) && addr[1].Code() == multiaddr.P_TCP
}

func checkHostPort(text string) error {
	_, port, err := net.SplitHostPort(text)
	if _, portErr := strconv.ParseUint(port, 10, 16); err != nil || portErr != nil {
		return fmt.Errorf("%q is not HOST:PORT", text)
	}
	return nil
}

// checkEndpoint takes a ZeroMQ endpoint, or none.
func checkEndpoint(text string) error {
	rest, tcp := strings.CutPrefix(text, "tcp://")
	if text != "" && (!tcp || checkHostPort(rest) != nil || strings.HasPrefix(rest, ":") || strings.ContainsAny(rest, "/ ")) {
		return fmt.Errorf("%q is not tcp://HOST:PORT, such as tcp://127.0.0.1:28332", text)
	}
	return nil
}

// ParsePeer reads a peer's address, as getnodeinfo prints it or with a name in place of the IP
// address.
func (s *Settings) ParsePeer(text string) (peer.AddrInfo, error) {
	info, err := peer.AddrInfoFromString(text)
	if err != nil || len(info.Addrs) == 0 {
		return peer.AddrInfo{}, fmt.Errorf("%q is not a peer address such as /ip4/127.0.0.1/tcp/18444/p2p/ID; getnodeinfo lists a node's own", text)
	}
	if info.Addrs[0][0].Code() == multiaddr.P_DNSADDR && s.Proxy != "" {
		return peer.AddrInfo{}, fmt.Errorf("%q needs a look-up that would go around the proxy; give an IP address or a /dns4 name", text)
	}
	return *info, nil
}

// Warnings lists the settings that let a node start, but do not do what they seem to.
func (s *Settings) Warnings() []string {
	warnings, peers := s.Network.warnings(), slices.Clone(s.Network.Bootstrap)
	for _, text := range s.Connect {
		info, _ := s.ParsePeer(text) // a failure is for Check to report
		peers = append(peers, info)
	}
	for _, info := range peers {
		for _, addr := range info.Addrs {
			switch {
			case addr[0].Code() == multiaddr.P_DNSADDR:
			case !isTCP(addr, multiaddr.P_IP4, multiaddr.P_IP6, multiaddr.P_DNS, multiaddr.P_DNS4, multiaddr.P_DNS6):
				warnings = append(warnings, fmt.Sprintf("%v cannot be dialled: a node takes /ip4, /ip6 or /dns4, then /tcp", addr))
			case manet.IsIPUnspecified(addr) || addr[1].Value() == "0":
				warnings = append(warnings, fmt.Sprintf("%v is an address to listen on, not to dial; getnodeinfo lists a node's own", addr))
			}
		}
	}
	return warnings
}
