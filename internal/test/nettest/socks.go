package nettest

import (
	"encoding/binary"
	"io"
	"net"
	"net/netip"
	"sync"
	"testing"

	"github.com/spar-node/spar/config"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// Loopback returns the local address 127.0.0.n. Only Linux has them all by default.
func Loopback(t testing.TB, n byte) net.Addr {
	addr := &net.TCPAddr{IP: net.IPv4(127, 0, 0, n)}
	listener, err := net.ListenTCP("tcp", addr)
	Need(t, err)
	Check(listener.Close())
	return addr
}

// A Proxy is a SOCKS5 server for IPv4 loopback targets, and for names, which it takes for 127.0.0.1.
// All that it carries leaves
// from one address, as from a Tor exit.
type Proxy struct {
	Address string
	exit    net.Dialer

	mu       sync.Mutex
	listener net.Listener
	users    []string
	names    []string
	quirk    Quirk
}

// A Quirk is a way in which a proxy is not Tor.
type Quirk int

// The quirks.
const (
	NoQuirk            Quirk = iota
	TakesNoCredentials       // as ssh -D
	RefusesCredentials
	RefusesTargets
	SpeaksHTTP
	HidesNothing // each connection leaves from its client's address
)

// Behave sets the quirk for new connections.
func (p *Proxy) Behave(quirk Quirk) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.quirk = quirk
}

// Names returns the name of every target so far that was given as one.
func (p *Proxy) Names() []string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.names
}

// NewProxy starts a proxy whose exit is 127.0.0.99.
func NewProxy(t testing.TB) *Proxy {
	p := &Proxy{Address: "127.0.0.1:0", exit: net.Dialer{LocalAddr: Loopback(t, 99)}}
	p.Up()
	t.Cleanup(p.Down)
	return p
}

// Up accepts connections, at the same address as before.
func (p *Proxy) Up() {
	listener := Must(net.Listen("tcp", p.Address))
	p.listener, p.Address = listener, listener.Addr().String()
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go p.carry(conn)
		}
	}()
}

// Down refuses new connections. Those that are open stay open.
func (p *Proxy) Down() { _ = p.listener.Close() }

// Users returns the user name of every connection so far.
func (p *Proxy) Users() []string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.users
}

func (p *Proxy) carry(client net.Conn) {
	defer func() { _ = client.Close() }()
	// After a failure every read gives zeros, which name no loopback target.
	read := func(n byte) []byte {
		b := make([]byte, n)
		_, _ = io.ReadFull(client, b)
		return b
	}
	read(read(2)[1])
	say := func(b ...byte) { _, _ = client.Write(b) }
	reply := func(code byte) { say(5, code, 0, 1, 0, 0, 0, 0, 0, 0) }
	p.mu.Lock()
	quirk := p.quirk
	p.mu.Unlock()
	var user, name []byte
	switch quirk {
	case SpeaksHTTP:
		say([]byte("HTTP/1.0 400 Bad Request\r\n\r\n")...)
		return
	case TakesNoCredentials:
		say(5, 0)
	default:
		say(5, 2)
		user = read(read(2)[1])
		if read(read(1)[0]); quirk == RefusesCredentials {
			say(1, 1)
			return
		}
		say(1, 0)
	}
	var ip netip.Addr
	switch read(4)[3] {
	case 1:
		ip = netip.AddrFrom4([4]byte(read(4)))
	case 3:
		ip, name = netip.AddrFrom4([4]byte{127, 0, 0, 1}), read(read(1)[0])
	}
	target := netip.AddrPortFrom(ip, binary.BigEndian.Uint16(read(2)))
	if quirk == RefusesTargets || !ip.IsLoopback() {
		reply(2)
		return
	}
	p.mu.Lock()
	if p.users = append(p.users, string(user)); name != nil {
		p.names = append(p.names, string(name))
	}
	p.mu.Unlock()
	exit := p.exit
	if quirk == HidesNothing {
		exit.LocalAddr = &net.TCPAddr{IP: client.RemoteAddr().(*net.TCPAddr).IP}
	}
	server, err := exit.Dial("tcp", target.String())
	if err != nil {
		reply(5)
		return
	}
	reply(0)
	go func() {
		_, _ = io.Copy(server, client)
		_ = server.Close()
	}()
	_, _ = io.Copy(client, server)
}

// Through is --proxy.
func Through(p *Proxy) Option {
	return func(s *config.Settings) { s.Proxy, s.Listen = p.Address, nil }
}
