// Without `validatorUrl: null`, the page would send the document's address to an outside service.
window.SwaggerUIBundle({ url: '/openapi.json', dom_id: '#reference', validatorUrl: null });
