package wallet

import (
	"errors"
	"strings"

	"github.com/btcsuite/btcd/btcutil/v2/hdkeychain"

	"github.com/spar-node/spar/internal/storage/store"
)

// Options are the choices for a new wallet.
type Options struct {
	Keyless   bool // it only watches
	OnStartup bool // it is loaded whenever the node starts
}

func (s *Wallets) create(name string, o Options) (*Wallet, error) {
	seed, err := hdkeychain.GenerateSeed(hdkeychain.RecommendedSeedLen)
	if err != nil {
		return nil, err
	}
	f := file{Seed: seed, Birth: s.cfg.Index.BestHeader().Hash.String(), Keyless: o.Keyless, OnStartup: o.OnStartup}
	if name == "" {
		f.Issued[Segwit] = 1 // for mining
	}
	if err := s.write(name, f); err != nil {
		return nil, err
	}
	return s.admit(open(s.cfg, name, true))
}

// write makes the file of a wallet that there has never been.
func (s *Wallets) write(name string, f file) error {
	if err := checkName(name); err != nil {
		return err
	} else if strings.HasPrefix(name, "._") {
		return fail(ErrParameter, "Invalid wallet name %q: it must not begin with ._", name)
	}
	if _, err := s.cfg.DB.ReadKey(fileName(name)); err == nil {
		return fail(ErrExists, "Wallet file verification failed. Failed to create database path '%s'. Database already exists.", s.cfg.DB.KeyFile(fileName(name)))
	} else if !errors.Is(err, store.ErrNoKey) {
		return err
	}
	return s.cfg.DB.CreateKey(fileName(name), f.encode())
}

// Create makes and loads a wallet. A default wallet that was never used counts as made by it.
func (s *Wallets) Create(name string, o Options) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if w := s.open[name]; name == "" && w != nil && !o.Keyless {
		w.mu.Lock()
		defer w.mu.Unlock()
		if !w.used() {
			s.loaded[""], s.barred = true, false
			return nil
		}
	}
	_, err := s.create(name, o)
	return err
}

// Load loads a wallet. onStartup, unless it is nil, says whether to do so at every start.
func (s *Wallets) Load(name string, onStartup *bool) (err error) {
	if err := checkName(name); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	w := s.open[name]
	switch {
	case s.loaded[name]:
		return fail(ErrLoaded, "Wallet %q is already loaded.", name)
	case name == "" && w != nil: // the miner and the drills hold on to it
		s.loaded[""], s.barred = true, false
		w.UnlockAll()
		w.SetFeeRate(0)
		return nil
	case w != nil: // its file may have been replaced while it was not loaded
		w.close()
		delete(s.open, name)
	}
	if w, err = s.load(name); errors.Is(err, store.ErrNoKey) {
		return fail(ErrNoWallet, "Wallet file verification failed. Failed to load database path '%s'. Path does not exist.", s.cfg.DB.KeyFile(fileName(name)))
	} else if err != nil {
		return err
	}
	return w.setOnStartup(onStartup)
}

func (w *Wallet) setOnStartup(onStartup *bool) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if onStartup == nil || *onStartup == w.file.OnStartup {
		return nil
	}
	return w.save(func(f *file) { f.OnStartup = *onStartup })
}

// Unload puts a wallet out of the reach of calls. Its payments are still offered.
func (s *Wallets) Unload(name string, onStartup *bool) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.loaded[name] {
		return errClosed
	}
	w := s.open[name]
	if err := w.setOnStartup(onStartup); err != nil {
		return err
	}
	s.loaded[name], s.barred = false, s.barred || name == ""
	w.mu.Lock()
	idle := len(w.unsettled()) == 0
	w.mu.Unlock()
	if idle && name != "" {
		w.close()
		delete(s.open, name)
	}
	return nil
}
