// Package chat serves conversations to web pages. Its [Handler] speaks the protocol of the useChat
// hook of Vercel's AI SDK, so it works with React, Vue and Svelte front ends that use the hook:
//
//	chats, err := chat.New(chat.Config{
//		Store: store,
//		Authorize: func(r *http.Request) (string, *tooluse.Runner, error) {
//			user, err := signedIn(r) // your check of a cookie or a token
//			return user, runner, err
//		},
//	})
//	...
//	mux.Handle("/api/chat", http.StripPrefix("/api/chat", chats))
//	mux.Handle("/api/chat/", http.StripPrefix("/api/chat", chats))
//
// A chat is a conversation that belongs to one user. The server keeps its history. From a request,
// the Handler takes only the newest message, or the answers to calls that wait for one.
//
// A chat has one run at a time. The run goes on when the browser disconnects, and the browser can
// join it again. The hook's stop function only disconnects, so a stop button must use the stop route.
//
// # Routes
//
//	POST   /             send, edit or regenerate a message, or answer calls; streams the run
//	GET    /             list the user's chats, with ?limit= (1 to 200, default 50) and ?after=
//	GET    /{id}         load a chat's messages
//	DELETE /{id}         stop and delete a chat
//	GET    /{id}/stream  stream the current run from its start; 204 if there is none
//	POST   /{id}/stop    stop the current run
//
// The page chooses a chat's id, which is up to 200 bytes of text.
//
// The guide is docs/chat.md, and examples/chat is a whole service. [Backend], [Job] and [Events]
// matter only if runs are to happen in other processes, as they do with contrib/durable.
package chat
