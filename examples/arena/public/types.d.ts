import type { Room } from 'pomelod/client';
import type app from '../app.js';

export type App = typeof app;
export type Arena = Room<App, 'arena'>;
export type Ship = Arena['players'][string];
export type Card = Arena['me']['hand'][number];
export type Spot = { x: number; y: number };
