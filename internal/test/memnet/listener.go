package memnet

import (
	"fmt"
	"net"
	"net/netip"
	"syscall"
)

// backlog is Linux's default for connections that wait to be accepted.
const backlog = 4096

type listener struct {
	host    *Host
	address netip.AddrPort
	backlog chan *conn
}

// Listen listens on a port of the host's address.
func (h *Host) Listen(port uint16) (net.Listener, error) {
	n := h.network
	n.mu.Lock()
	defer n.mu.Unlock()
	l := &listener{h, netip.AddrPortFrom(h.IP, port), make(chan *conn, backlog)}
	if n.listeners[l.address] != nil {
		return nil, fmt.Errorf("listen on %v: %w", l.address, syscall.EADDRINUSE)
	}
	if n.listeners == nil {
		n.listeners = map[netip.AddrPort]*listener{}
	}
	n.listeners[l.address] = l
	return l, nil
}

func (l *listener) Accept() (net.Conn, error) {
	if c, open := <-l.backlog; open {
		return c, nil
	}
	return nil, net.ErrClosed
}

func (l *listener) Close() error {
	n := l.host.network
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.listeners[l.address] != l {
		return net.ErrClosed
	}
	delete(n.listeners, l.address)
	close(l.backlog)
	for c := range l.backlog {
		c.reset()
		c.peer.reset()
	}
	return nil
}

func (l *listener) Addr() net.Addr { return net.TCPAddrFromAddrPort(l.address) }
