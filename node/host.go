package node

import (
	"crypto/ed25519"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/storage/store"
	"github.com/spar-node/spar/p2p"
)

func (n *Node) openHost() (err error) {
	s := &n.parts.Settings
	cfg := p2p.Config{Network: s.Network, Route: n.parts.Route, Transport: n.seams.Transport, Limits: p2p.FullLimits, Log: n.log}
	if s.Role == config.Light {
		cfg.Limits, cfg.Quiet, cfg.NeedsPeer = p2p.LightLimits, true, true
	}
	cfg.External, _ = netip.ParseAddrPort(s.ExternalAddr) // checked, or empty
	for _, text := range s.Listen {
		addr, err := s.ParseListen(text)
		if err != nil {
			return err
		}
		cfg.Listen = append(cfg.Listen, addr.String())
	}
	for _, warning := range s.Warnings() {
		n.log.Warn(warning)
	}
	for _, text := range s.Connect {
		info, err := s.ParsePeer(text)
		if err != nil {
			return err
		}
		cfg.Connect = append(cfg.Connect, info)
	}
	// Regtest has no discovery, so that tests can keep nodes apart.
	if !s.Network.Regtest {
		if cfg.Discovery, err = discovery(n.db, s.Role); err != nil {
			return err
		}
	}
	// Behind a proxy nobody dials the node, and a lasting key would link its runs.
	if s.Proxy != "" {
		cfg.Key, _, err = crypto.GenerateEd25519Key(rand.Reader)
	} else {
		cfg.Key, err = identity(n.db)
	}
	if err == nil {
		n.parts.Host, err = p2p.New(cfg)
	}
	return err
}

// The names of discovery's records in the store.
const (
	peersKey   = "peers"
	anchorsKey = "anchors"
)

const anchorsVersion = 1

type anchorRecord struct {
	Version int             `json:"version"`
	Peers   []peer.AddrInfo `json:"peers"`
}

func discovery(db *store.DB, role config.Role) (*p2p.Discovery, error) {
	remembered, err := load(db, peersKey, []peer.AddrInfo(nil))
	if err != nil {
		return nil, err
	}
	anchors, err := load(db, anchorsKey, anchorRecord{Version: anchorsVersion})
	if err != nil {
		return nil, err
	}
	if anchors.Version != anchorsVersion {
		return nil, fmt.Errorf("the record of anchors has version %d, but this build reads version %d", anchors.Version, anchorsVersion)
	}
	return &p2p.Discovery{
		Serve: role == config.Full, Anchors: anchors.Peers, Remembered: remembered,
		KeepAnchors: func(peers []peer.AddrInfo) error { return save(db, anchorsKey, anchorRecord{anchorsVersion, peers}) },
		Remember:    func(peers []peer.AddrInfo) error { return save(db, peersKey, peers) },
	}, nil
}

type peerRecord interface {
	[]peer.AddrInfo | anchorRecord
}

// load returns absent for a node that has yet to dial anyone, or has done so only as a
// release without that record.
func load[R peerRecord](db *store.DB, name string, absent R) (record R, err error) {
	data, err := db.Get(store.Meta, []byte(name))
	if errors.Is(err, store.ErrNotFound) {
		return absent, nil
	} else if err != nil {
		return record, err
	}
	if err := json.Unmarshal(data, &record); err != nil {
		return record, db.Damaged(fmt.Errorf("remembered %s: %w", name, err))
	}
	return record, nil
}

func save[R peerRecord](db *store.DB, name string, record R) error {
	data, err := json.Marshal(record)
	if err != nil {
		return err
	}
	return db.Put(store.Meta, []byte(name), data)
}

// identity returns the node's key, so that its address outlasts a restart.
func identity(db *store.DB) (crypto.PrivKey, error) {
	seed, err := db.Secret("identity.key")
	if err != nil {
		return nil, err
	}
	return crypto.UnmarshalEd25519PrivateKey(ed25519.NewKeyFromSeed(seed[:]))
}
