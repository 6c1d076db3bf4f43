// Chat is a whole chat service: a travel assistant, and the page to talk to it on.
package main

import (
	"context"
	"crypto/rand"
	"embed"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"log"
	"net"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/chat"
	"github.com/tooluse/tooluse/examples/internal/demo"
	"github.com/tooluse/tooluse/store"
)

var (
	addr = flag.String("addr", "localhost:8080", "the address to listen on")
	data = flag.String("data", "", "a folder to keep the chats in; without one they last as long as the process")

	//go:embed page
	files embed.FS
)

func main() {
	if err := serve(); err != nil {
		log.Fatal(err)
	}
}

func serve() error {
	runner, err := newAssistant(demo.Client(script))
	if err != nil {
		return err
	}
	var kept tooluse.Store = new(store.Memory)
	if *data != "" {
		if kept, err = store.OpenDir(*data); err != nil {
			return err
		}
	}
	chats, err := chat.New(chat.Config{
		Store:        kept,
		BrowserTools: []string{"local_time"},
		CiteFiles:    true,
		// Here each browser is a user. Yours would check who has signed in.
		Authorize: func(r *http.Request) (string, *tooluse.Runner, error) {
			visitor, err := r.Cookie("visitor")
			if err != nil || visitor.Value == "" {
				return "", nil, http.ErrNoCookie
			}
			return visitor.Value, runner, nil
		},
	})
	if err != nil {
		return err
	}

	mux := http.NewServeMux()
	mux.Handle("/api/chat", http.StripPrefix("/api/chat", chats))
	mux.Handle("/api/chat/", http.StripPrefix("/api/chat", chats))
	mux.HandleFunc("/", servePage)
	listener, err := net.Listen("tcp", *addr)
	if err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	server := &http.Server{Handler: mux, ReadHeaderTimeout: 10 * time.Second, ReadTimeout: time.Minute}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	fmt.Printf("Open http://%s\n", listener.Addr())

	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
		stop() // a second signal ends the process at once
	}
	grace, cancel := context.WithTimeout(context.Background(), 20*time.Second)
	defer cancel()
	return errors.Join(chats.Shutdown(grace), server.Shutdown(grace))
}

func servePage(w http.ResponseWriter, r *http.Request) {
	if _, err := r.Cookie("visitor"); err != nil && r.URL.Path == "/" {
		const year = 365 * 24 * 60 * 60
		http.SetCookie(w, &http.Cookie{Name: "visitor", Value: rand.Text(), Path: "/", MaxAge: year, HttpOnly: true, SameSite: http.SameSiteLaxMode})
	}
	w.Header().Set("Content-Security-Policy", "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'")
	page, _ := fs.Sub(files, "page") // the name is valid
	http.FileServerFS(page).ServeHTTP(w, r)
}
