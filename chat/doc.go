// Package chat serves conversations to web pages. Its [Handler] speaks the protocol of the
// useChat hook of Vercel's AI SDK, so a React, Vue or Svelte front end that uses the hook
// needs no change:
//
//	chats, err := chat.New(chat.Config{
//		Store: store,
//		Authorize: func(r *http.Request) (string, *tooluse.Runner, error) {
//			user, err := signedIn(r)
//			return user, runner, err
//		},
//	})
//	mux.Handle("/api/chat", http.StripPrefix("/api/chat", chats))
//	mux.Handle("/api/chat/", http.StripPrefix("/api/chat", chats))
//
// The history is the server's. From a request, the Handler takes only the newest message, or
// the answers to calls that wait for one. A chat has one run at a time, which goes on when
// the browser leaves, and which the browser can join again.
//
// # Routes
//
//	POST   /             send, edit or regenerate a message, or answer calls; streams the reply
//	GET    /             list the user's chats, with ?limit= and ?after=
//	GET    /{id}         load a chat's messages
//	DELETE /{id}         stop and delete a chat
//	GET    /{id}/stream  stream the reply under way from its start; 204 if there is none
//	POST   /{id}/stop    stop the run under way
//
// The guide is docs/chat.md, and examples/chat is a whole service.
package chat
