package wallet

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"unicode/utf8"

	"github.com/spar-node/spar/internal/storage/store"
)

const (
	folder      = "wallets"
	suffix      = ".json"
	maxNameSize = 200 // with its suffixes it fits a file system's 255 bytes
)

func fileName(name string) string {
	if name == "" {
		return "wallet" + suffix
	}
	return filepath.Join(folder, name+suffix)
}

func checkName(name string) error {
	if name == "." || name == ".." || strings.ContainsAny(name, "/\\\x00") || len(name) > maxNameSize || !utf8.ValidString(name) || !filepath.IsLocal(name+suffix) {
		return fail(ErrParameter, "Invalid wallet name %.50q: it must be a plain file name of at most %d bytes", name, maxNameSize)
	}
	return nil
}

// Wallets is a node's wallets. It is safe for concurrent use.
type Wallets struct {
	cfg     Config
	running sync.WaitGroup

	mu  sync.Mutex
	ctx context.Context // nil until Run
	// open has the default wallet, the loaded ones, and those with payments to offer.
	open   map[string]*Wallet
	loaded map[string]bool
	named  bool // there is a named wallet
	barred bool // the default wallet has been unloaded by hand
}

// Open opens the default wallet, which it may create, and those that are to be loaded at start.
// It fails if any wallet's file is missing or damaged.
func Open(cfg Config) (*Wallets, error) {
	s := &Wallets{cfg: cfg, open: map[string]*Wallet{}, loaded: map[string]bool{}}
	w, err := s.load("")
	if errors.Is(err, store.ErrNoKey) && cfg.OnDemand {
		err = nil
	} else if errors.Is(err, store.ErrNoKey) {
		w, err = s.create("", Options{})
	}
	if err != nil {
		return nil, err
	} else if !cfg.OnDemand && w.Keyless() {
		return nil, fmt.Errorf("%s has no keys to mine to; move it into %s", cfg.DB.KeyFile(fileName("")), cfg.DB.KeyFile(folder))
	}
	names, err := s.namedOnDisk()
	for _, name := range names {
		err = errors.Join(err, s.resume(name))
	}
	return s, err
}

func (s *Wallets) namedOnDisk() (names []string, err error) {
	files, err := s.cfg.DB.KeyNames(folder)
	for _, file := range files {
		// Some systems leave "._" and a file's name beside it.
		if name, ok := strings.CutSuffix(file, suffix); ok && name != "" && !strings.HasPrefix(name, "._") {
			names = append(names, name)
		}
	}
	return names, err
}

// resume opens a named wallet at start if it is to be loaded, or has payments to offer.
func (s *Wallets) resume(name string) error {
	data, err := s.cfg.DB.ReadKey(fileName(name))
	if err != nil {
		return err
	}
	f, err := parseFile(data)
	if err != nil {
		return s.cfg.DB.DamagedKey(fileName(name), err.Error())
	}
	if s.noteNamed(); f.OnStartup || len(f.Payments) > 0 {
		_, err = s.load(name)
		s.loaded[name] = f.OnStartup
	}
	return err
}

// noteNamed makes a default wallet that was never used step aside for the first named one, so
// that calls which name no wallet reach that.
func (s *Wallets) noteNamed() {
	if w := s.open[""]; w != nil && !s.named {
		w.mu.Lock()
		s.loaded[""] = s.loaded[""] && w.used()
		w.mu.Unlock()
	}
	s.named = true
}

// Run lets the wallets follow the chain until ctx ends.
func (s *Wallets) Run(ctx context.Context) {
	s.mu.Lock()
	s.ctx = ctx
	for _, w := range s.open {
		s.start(w)
	}
	s.mu.Unlock()
	<-ctx.Done()
	s.mu.Lock()
	for _, w := range s.open {
		w.close()
	}
	s.mu.Unlock()
	s.running.Wait()
}

func (s *Wallets) start(w *Wallet) {
	if s.ctx == nil {
		return
	} else if s.ctx.Err() != nil {
		w.close()
		return
	}
	ctx, cancel := context.WithCancel(s.ctx)
	w.stop = cancel
	s.running.Go(func() { w.run(ctx) })
}

// close does not wait: once it has returned, the wallet writes nothing.
func (w *Wallet) close() {
	if w.stop != nil {
		w.stop()
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.closed {
		w.closed = true
		close(w.stopped)
	}
}

func (s *Wallets) load(name string) (*Wallet, error) { return s.admit(open(s.cfg, name, false)) }

func (s *Wallets) admit(w *Wallet, err error) (*Wallet, error) {
	if err != nil {
		return nil, err
	}
	if w.name != "" {
		s.noteNamed()
	}
	s.open[w.name], s.loaded[w.name] = w, true
	s.start(w)
	return w, nil
}

// Loaded lists the names of the loaded wallets.
func (s *Wallets) Loaded() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.loadedNames()
}

func (s *Wallets) loadedNames() []string {
	names := slices.AppendSeq([]string{}, maps.Keys(s.loaded))
	slices.Sort(names)
	return slices.DeleteFunc(names, func(name string) bool { return !s.loaded[name] })
}

// OnDisk lists the names of all wallets.
func (s *Wallets) OnDisk() ([]string, error) {
	names, err := s.namedOnDisk()
	if s.Default() != nil {
		names = slices.Insert(names, 0, "")
	}
	return names, err
}

// Default returns the default wallet, or nil if there is none yet.
func (s *Wallets) Default() *Wallet {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.open[""]
}

// Find returns the wallet that a call means, which may have given no name. Until there is a named
// wallet, every call means the default one.
func (s *Wallets) Find(name string, given bool) (*Wallet, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.named && s.open[""] == nil {
		return s.create("", Options{})
	}
	if (!s.named || given && name == "") && !s.barred && s.open[""] != nil {
		return s.open[""], nil
	}
	switch names := s.loadedNames(); {
	case given && s.loaded[name]:
		return s.open[name], nil
	case given:
		return nil, errClosed
	case len(names) == 1:
		return s.open[names[0]], nil
	case len(names) == 0:
		return nil, fail(ErrNoWallet, "No wallet is loaded. Load a wallet using loadwallet or create a new one with createwallet.")
	}
	return nil, fail(ErrAmbiguous, "Wallet file not specified (must request wallet RPC through /wallet/<filename> uri-path). Multiple wallets are loaded; with sparctl, use -rpcwallet=NAME")
}
