package main

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"strconv"
	"sync"
	"sync/atomic"
)

// A serverJob serves the load workload on loopback. It holds every conversation
// at one turn, so that all are known to be under way at once.
//
// It prints its URL, and then a line when all are held. A line on its standard
// input lets them go, and the end of that input stops it.
type serverJob struct{ Conversations, Turns, HoldAt int }

func (j serverJob) serve() error {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	defer listener.Close()
	w := loadWorkload(j.Turns)
	api := &loadAPI{serverJob: j, replies: w.replies(), contentType: w.contentType(), released: make(chan struct{})}
	fmt.Printf("http://%s\n", listener.Addr())

	stopped := make(chan error, 2)
	go func() { stopped <- http.Serve(listener, api) }()
	go func() {
		release := sync.OnceFunc(func() { close(api.released) })
		orders := bufio.NewScanner(os.Stdin)
		for orders.Scan() {
			release()
		}
		stopped <- orders.Err()
	}()
	return <-stopped
}

type loadAPI struct {
	serverJob
	replies     [][]byte
	contentType string
	held        atomic.Int64
	released    chan struct{}
}

func (a *loadAPI) ServeHTTP(w http.ResponseWriter, req *http.Request) {
	turn, err := turnOf(req.Body)
	if err != nil || turn < 0 || turn >= len(a.replies) {
		http.Error(w, fmt.Sprintf("no reply for turn %d (%v)", turn, err), http.StatusBadRequest)
		return
	}
	if turn == a.HoldAt {
		if a.held.Add(1) == int64(a.Conversations) {
			fmt.Println("all held")
		}
		<-a.released
	}
	w.Header().Set("Content-Type", a.contentType)
	_, _ = w.Write(a.replies[turn]) // the client reports a reply that it did not get
}

var bodies = sync.Pool{New: func() any { return new(bytes.Buffer) }}

// turnOf reads a request, and tells its turn from the last call that it answers.
// Decoding it would take processor time from the client that is being measured.
func turnOf(body io.Reader) (int, error) {
	buffer := bodies.Get().(*bytes.Buffer)
	defer bodies.Put(buffer)
	buffer.Reset()
	if _, err := buffer.ReadFrom(body); err != nil {
		return 0, err
	}
	at := bytes.LastIndex(buffer.Bytes(), []byte(callPrefix))
	if at < 0 {
		return 0, nil
	}
	buffer.Next(at + len(callPrefix))
	answered, err := strconv.Atoi(string(buffer.Next(turnDigits)))
	return answered + 1, err
}

// A server is the process that does a [serverJob].
type server struct {
	url    string
	cmd    *exec.Cmd
	orders io.WriteCloser
	lines  *bufio.Scanner
}

func startServer(ctx context.Context, j serverJob) (*server, error) {
	cmd, err := job{Server: &j}.command(ctx)
	if err != nil {
		return nil, err
	}
	orders, err := cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	output, err := cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	lines := bufio.NewScanner(output)
	if !lines.Scan() {
		return nil, fmt.Errorf("the server did not start: %w", cmd.Wait())
	}
	return &server{url: lines.Text(), cmd: cmd, orders: orders, lines: lines}, nil
}

// whenAllHeld waits until every conversation is held, calls f, and lets them go.
func (s *server) whenAllHeld(f func()) error {
	if !s.lines.Scan() {
		return fmt.Errorf("the server stopped early: %w", io.ErrUnexpectedEOF)
	}
	f()
	_, err := fmt.Fprintln(s.orders, "release")
	return err
}

// Close stops the server.
func (s *server) Close() error {
	s.orders.Close()
	return s.cmd.Wait()
}
